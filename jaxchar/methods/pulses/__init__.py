"""Our own method: the pulses that the counts show, and a short rule for which are fire episodes.

record → `filtering` → `arrivals` → `rule` (its weights in rule.json) → `known` → `lake`
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from jaxchar.methods.pulses.options import PulsesOptions

if TYPE_CHECKING:
    from jaxchar.history.findings import Fitted
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Ahead, Session


class PulsesMethod(PulsesOptions):
    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        from jaxchar.methods.pulses.lake import summarise_pulses
        from jaxchar.sampling.session import Progress

        session.report(Progress(f"{record.name}: filtering", 0, 1))
        findings = summarise_pulses(record, session, known).findings()
        session.report(Progress(f"{record.name}: filtering", 1, 1))
        return findings

    def together(self, records: Sequence[Record], session: Session) -> Iterable[Ahead]:
        from jaxchar.methods.pulses.lake import filter_together

        return filter_together(records, session)
