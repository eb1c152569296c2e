"""The options of `jaxchar study`, apart from it so that `--help` need not import JAX."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxchar.errors import InputError
from jaxchar.options import LARGEST_SEED, Options, choice, number, several, whole

_MOST_PIECES = 100_000


@dataclass(frozen=True, kw_only=True)
class StudyOptions(Options):
    title = "the study"

    model: str = choice("default pulses", ("pulses", "spline"), "pulses")
    lakes: int = whole("for each design; default 20", 1, 10**6, 20)
    years: float = number("in each lake; default 4000", "YEARS", 0, 1e6, 4000.0)
    sample_years: Sequence[float] = several("in a sample; default 15", "YEARS", default=(15.0,))
    pieces: Sequence[float] = several("the mean count; default 30", "N", default=(30.0,))
    fri: Sequence[float] = several("between local fires; default 150", "YEARS", default=(150.0,))
    seed: int = whole("of the random numbers; default 0", 0, LARGEST_SEED, 0)
    device: str = choice("default auto", ("auto", "cpu", "gpu"), "auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.pieces) > _MOST_PIECES:
            raise InputError(f"pieces must be at most {_MOST_PIECES:,}, not {self.pieces!r}.")
        if min(self.fri) < 1:
            raise InputError(f"fri must be at least 1 year, not {self.fri!r}.")
