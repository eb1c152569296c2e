"""Options: each is declared once, with its check and its help, and its flag is made from that."""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from jaxchar import limits
from jaxchar.errors import InputError

LARGEST_SEED = 2**63 - 1
IDLE_OPTION = "Warning: an option does nothing here"


def idle_option(flag: str, why: str) -> str:
    return f"{IDLE_OPTION}: {flag}, since {why}."


def _option(check: Callable[[str, Any], Any], default: Any, **flag: Any) -> Any:
    """`check` takes the name and the value, and gives a plain one. `flag` is for argparse."""
    return field(default=default, metadata={"check": check, "flag": flag})


def choice(
    help: str, choices: Sequence[str], default: str | None = None, numbered: bool = False
) -> Any:
    """If they are `numbered`, each also goes by its place, from 1."""
    by_number = {str(place): name for place, name in enumerate(choices, 1) if numbered}

    def named(value: Any) -> Any:
        return by_number.get(str(value), value)

    def check(name: str, value: Any) -> str:
        if named(value) not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        return str(named(value))

    return _option(check, default, help=help, choices=choices, type=named)


def file(help: str) -> Any:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} must be a file's name, not {value!r}.")
        return os.fspath(value)

    return _option(check, None, help=help, metavar="FILE")


def text(help: str, metavar: str) -> Any:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str | os.PathLike | numbers.Integral):
            raise InputError(f"{name} must be text, not {value!r}.")
        return str(value)

    return _option(check, None, help=help, metavar=metavar)


def texts(help: str, metavar: str, one_each: bool = False) -> Any:
    """One or several. Their flag may be given again, and with `one_each` must be."""

    def check(name: str, value: Any) -> tuple[str, ...]:
        values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(text(help, metavar).metadata["check"](name, one) for one in values)

    form = {"action": "append"} if one_each else {"action": "extend", "nargs": "+"}
    return _option(check, None, help=help, metavar=metavar, **form)


def whole(help: str, least: int, most: int, default: int | None = None) -> Any:
    def check(name: str, value: Any) -> int:
        if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
            raise InputError(
                f"{name} must be a whole number from {least} to the limit of {most:,}, "
                f"not {value!r}."
            )
        return int(value)

    return _option(check, default, help=help, type=int, metavar="N")


def number(
    help: str,
    metavar: str,
    low: float,
    high: float,
    default: float | None = None,
    or_low: bool = False,
) -> Any:
    def check(name: str, value: Any) -> float:
        is_number = isinstance(value, numbers.Real)
        if not is_number or not (low < value <= high or (or_low and value == low)):
            least = "at least" if or_low else "above"
            raise InputError(f"{name} must be {least} {low:g} and at most {high:g}, not {value!r}.")
        return float(value)

    return _option(check, default, help=help, type=float, metavar=metavar)


def several(
    help: str, *metavars: str, are_ages: bool = False, rising: bool = True, default: Any = None
) -> Any:
    """Positive numbers, or else ages: one for each of several `metavars`. A pair may rise."""
    is_pair, is_fixed = len(metavars) == 2, len(metavars) > 1

    def check(name: str, value: Any) -> tuple[float, ...]:
        try:
            values = tuple(map(float, value))
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a list of numbers, not {value!r}.") from None
        least, kind = (-1e30, "finite") if are_ages else (1e-30, "positive, finite")
        if not values or not all(least <= one <= 1e30 for one in values):
            raise InputError(f"{name} must hold {kind} numbers, not {value!r}.")
        if is_fixed and len(values) != len(metavars):
            size = "two" if is_pair else len(metavars)
            raise InputError(f"{name} must be {size} numbers, not {value!r}.")
        if is_pair and rising and values[0] >= values[1]:
            raise InputError(
                f"{name}: the first number must be less than the second, in {value!r}."
            )
        return values

    nargs, metavar = (len(metavars), metavars) if is_fixed else ("+", metavars[0])
    return _option(check, default, help=help, type=float, nargs=nargs, metavar=metavar)


@dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves the choice to the record. In `--help`, a class's own stand under its `title`."""

    title: ClassVar[str]
    is_for_networks: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            if one.metadata and (value is not None or one.default is not None):
                object.__setattr__(self, one.name, one.metadata["check"](one.name, value))


@dataclass(frozen=True, kw_only=True)
class HistoryOptions(Options):
    title = "the fire history"

    zones: Sequence[float] | None = several(
        "ages that divide zones, whose FRIs are compared", "AGE", are_ages=True
    )
    age_range: Sequence[float] | None = several(
        "fit only these ages, in cal yr BP", "YOUNGEST", "OLDEST", are_ages=True
    )
    window: float | None = number("for fire frequency through time; default 1000", "YEARS", 0, 1e7)
    fri_prior: Sequence[float] | None = several(
        "an inverse-gamma prior for the mean FRI, in place of the model's own",
        *("SHAPE", "SCALE"),
        rising=False,
    )


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(Options):
    title = "sampling"

    seed: int = whole("the same seed gives the same result; default 0", 0, LARGEST_SEED, 0)
    chains: int | None = whole("independent ones; default 8", 4, limits.MAX_CHAINS)
    replicas: int | None = whole("tempered ones in each chain; default 4", 1, limits.MAX_REPLICAS)
    min_ess: float = number(
        "sample until the least ESS reaches this; default and at least 100. Without chains, make "
        "this many draws, and at least 1,000",
        *("N", 0, 1e5, 100.0),
    )
    max_rhat: float = number("and until R-hat falls to this; default 1.05", "R", 1, 1.05, 1.05)
    max_sweeps: int | None = whole("the cap; default 250000, or 40000 for a network", 1, 10**9)
    device: str = choice("default auto", ("auto", "cpu", "gpu"), "auto")
    precision: str = choice("default float32", ("float32", "float64"), "float32")


@dataclass(frozen=True, kw_only=True)
class CommonOptions(HistoryOptions, SamplingOptions):
    """Those of every method, and its name."""

    model: ClassVar[str]
    uses_jax: ClassVar[bool] = True

    def describe(self) -> dict[str, Any]:
        return {"model": self.model} | as_json(self)


def as_json(options: Any) -> dict[str, Any]:
    values = {one.name: getattr(options, one.name) for one in fields(options)}
    return {
        name: list(value) if isinstance(value, tuple) else "inf" if value == math.inf else value
        for name, value in values.items()
    }
