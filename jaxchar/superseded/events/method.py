"""Discrete fires over the spline's background. Pulses supersede it; it is kept for its users."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxchar.methods.base import Method
from jaxchar.methods.spline import BackgroundOptions, SpatialOptions

if TYPE_CHECKING:
    from jaxchar.fitting.session import Session
    from jaxchar.history.findings import Findings
    from jaxchar.presentation.presenter import Presenter
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires


@dataclass(frozen=True, kw_only=True)
class EventsMethod(BackgroundOptions, SpatialOptions, Method):
    """It fits no network, and accepts the options of one only because its releases did."""

    model, advice = "events", "superseded"
    pools_lakes, has_chains = False, True

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Findings:
        from jaxchar.superseded.events.lake import fit_events

        return fit_events(record, session)

    @staticmethod
    def presenter(result: Findings) -> Presenter:
        from jaxchar.superseded.events.presenter import EventsPresenter

        return EventsPresenter(result)
