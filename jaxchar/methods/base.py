"""What a method is; and a user's own way to find fires, as one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from jaxchar.errors import InputError
from jaxchar.options import CommonOptions

if TYPE_CHECKING:
    import numpy as np

    from jaxchar.history.findings import Findings, Fitted, NetworkFit
    from jaxchar.model.network import Covariance
    from jaxchar.records import Record, Site
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Ahead, Session


class Network(NamedTuple):
    """`sites` are in order of name. `fits` are finished single fits, which a method may reuse."""

    sites: Sequence[Site]
    known: Mapping[str, KnownFires]
    covariance: Covariance | None
    fits: Findings | None


@dataclass(frozen=True, kw_only=True)
class Method(CommonOptions):
    """A way to find fires. Its fields are its options, and `model` is its name.

    A subclass imports its work inside `fit`, so that `--help` needs no NumPy, pandas or JAX.

    Attributes:
        advice: When to choose it, for `--help`.
        takes: Which of `known_fires` and `covariance` it can use.
        lake_tables, network_tables: Those that it writes beside the common ones.
        record_files: Those of its `lake_tables` that are saved as NAME_table.csv for each record.
        pools_lakes: For a network, each lake is fitted alone, and they are then pooled.
        has_chains: If not, the options for chains do nothing.
        uses_jax: If not, its command never imports JAX.
    """

    advice: ClassVar[str] = ""
    takes: ClassVar[tuple[str, ...]] = ()
    lake_tables: ClassVar[tuple[str, ...]] = ()
    network_tables: ClassVar[tuple[str, ...]] = ()
    record_files: ClassVar[tuple[str, ...]] = ()
    pools_lakes: ClassVar[bool] = True
    has_chains: ClassVar[bool] = False

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        """Its `History` of the record, summed up by `history.summary.Summary`."""
        raise NotImplementedError

    def together(self, records: Sequence[Record], session: Session) -> Iterable[Ahead]:
        """On accelerators, their part of many fits at once. `fit` finds it in `session.ahead`."""
        return ((number, {}) for number in range(len(records)))

    def fit_network(self, network: Network, session: Session) -> NetworkFit:
        """Of one that does not pool its lakes."""
        raise NotImplementedError

    def input_files(self) -> list[str]:
        """Any that its options name, which saving must leave alone."""
        return []

    def check_without_known_fires(self) -> None:
        """Refuse any option that only describes them."""

    def cut_to_range(self, record: Record) -> Record:
        return record.between(*self.age_range) if self.age_range else record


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
        summary = Summary(history, session, signal_index.of_record(record))
        summary.check_shape()
        return summary.findings()
