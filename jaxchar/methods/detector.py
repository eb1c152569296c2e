"""A user's own way to find fires, as a method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxchar.errors import InputError
from jaxchar.methods.base import Method

if TYPE_CHECKING:
    import numpy as np

    from jaxchar.history.findings import Fitted
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Session


@dataclass(frozen=True)
class Detector:
    """Your own way to find fires. Give it to `fit` or `fit_network` as `model`.

    Attributes:
        name: For the tables and the report.
        detect: From a `Record` and a NumPy generator to `(is_peak, background)`. `is_peak` has a
            boolean for each sample, or a row of them for each draw; a run of peaks is one fire.
            `background` is each sample's charcoal with no fire, in the unit of `record.count`.
        description: A sentence or two for the methods paragraph, with any settings. A run is
            resumed only if this is the same.
    """

    name: str
    detect: Callable[[Record, np.random.Generator], tuple[Any, Any]]
    description: str = ""

    def __post_init__(self) -> None:
        has_words = all(isinstance(text, str) for text in (self.name, self.description))
        if not (has_words and self.name.strip() and callable(self.detect)):
            raise InputError("A Detector takes a name, a function, and a description in words.")


@dataclass(frozen=True, kw_only=True)
class Detection(Method):
    detector: Detector

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "model", self.detector.name)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"detector": self.detector.description}

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        from jaxchar.history.detections import detected_history
        from jaxchar.history.summary import Summary
        from jaxchar.methods.peaks import signal_index

        record = self.cut_to_range(record)
        history = detected_history(record, self.detector.detect, self)
        return Summary(history, session, signal_index.of_record(record)).findings()
