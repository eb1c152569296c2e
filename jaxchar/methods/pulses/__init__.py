"""Our own method: the pulses that the counts show, and a short rule for which are fire episodes.

record → `filtering` → `arrivals` → `rule` (with `known`) → `lake`, which adds `line`
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.options import number

if TYPE_CHECKING:
    from jaxchar.fitting.session import Session
    from jaxchar.history.findings import Findings, Fitted
    from jaxchar.presentation.presenter import Presenter
    from jaxchar.records import Record, Site
    from jaxchar.records.known_fires import KnownFires

LISTED_PROBABILITY = 0.45
LOCAL_METRES = 500.0
NOISE, TOO_COARSE, FEW_FIRES, FIRES = "noise", "too coarse", "few fires", "fires"


@dataclass(frozen=True, kw_only=True)
class PulsesMethod(Method):
    model, title, advice = "pulses", "--model pulses, with --known-fires", "what most should run"
    takes, is_brief = ("known_fires", "sites"), True
    lake_tables = ("pulses", "lines", "known_fires")

    threshold: float | None = number(
        f"the rule's probability from which a pulse is an episode; default {LISTED_PROBABILITY}",
        *("P", 0, 1),
    )
    complete_since: float | None = number(
        "since this age, in cal yr BP, the known fires are all the local fires", "AGE", -1e3, 1e7
    )
    local_metres: float | None = number("nearer known fires are local; default 500", "M", 0, 1e6)

    def check_without_known_fires(self) -> None:
        if self.complete_since is not None or self.local_metres is not None:
            raise InputError(
                "--complete-since and --local-metres describe --known-fires, which is not given. "
                "A file with only a header says that there were none."
            )

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Findings:
        from jaxchar.fitting.session import Progress
        from jaxchar.methods.pulses.lake import summarise_pulses

        session.report(Progress(f"{record.name}: filtering", 0, 1))
        findings = summarise_pulses(record, session, known).findings()
        session.report(Progress(f"{record.name}: filtering", 1, 1))
        return findings

    @staticmethod
    def presenter(result: Findings) -> Presenter:
        from jaxchar.methods.pulses.presenter import PulsesPresenter

        return PulsesPresenter(result)
