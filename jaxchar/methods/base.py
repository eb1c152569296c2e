"""What a method is: a class whose fields are its options, and which fits a record or a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from jaxchar.errors import InputError
from jaxchar.options import CommonOptions

if TYPE_CHECKING:
    from jaxchar.history.findings import Findings, Fitted, NetworkFit
    from jaxchar.model.network import Covariance
    from jaxchar.records import Record, Site
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Session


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
        is_brief: Its use of JAX is brief and keeps no checkpoint, so helpers may fit a large batch.
    """

    advice: ClassVar[str] = ""
    takes: ClassVar[tuple[str, ...]] = ()
    lake_tables: ClassVar[tuple[str, ...]] = ()
    network_tables: ClassVar[tuple[str, ...]] = ()
    record_files: ClassVar[tuple[str, ...]] = ()
    is_brief: ClassVar[bool] = False
    pools_lakes: ClassVar[bool] = True
    has_chains: ClassVar[bool] = False

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        """Its `History` of the record, summed up by `history.summary.Summary`."""
        raise NotImplementedError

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

    def require_counts(self, record: Record) -> None:
        if record.measure != "count":
            raise InputError(
                f"{record.source or record.name}: the {self.model} model needs counts of pieces, "
                f"and this record's measure is {record.measure}. Use --model pulses or peaks."
            )
