"""The options of `--model pulses`."""

from dataclasses import dataclass

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.options.kinds import number

LISTED_PROBABILITY = 0.45
LOCAL_METRES = 500.0


@dataclass(frozen=True, kw_only=True)
class PulsesOptions(Method):
    model, title, advice = "pulses", "--model pulses, with --known-fires", "takes known fires"
    takes = ("known_fires",)
    lake_tables = ("pulses", "lines", "known_fires")

    threshold: float | None = number(
        f"the rule's probability from which a pulse is an episode; default {LISTED_PROBABILITY}",
        metavar="P",
        high=1,
    )
    complete_since: float | None = number(
        "since this age, in cal yr BP, the known fires are all the local fires",
        metavar="AGE",
        above=-1e3,
        high=1e7,
    )
    local_metres: float | None = number(
        "nearer known fires are local; default 500", metavar="M", high=1e6
    )

    def check_without_known_fires(self) -> None:
        if self.complete_since is not None or self.local_metres is not None:
            raise InputError(
                "--complete-since and --local-metres describe --known-fires, which is not given. "
                "A file with only a header says that there were none."
            )
