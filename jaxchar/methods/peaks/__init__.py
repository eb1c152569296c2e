"""The field's threshold method: one analysis as CharAnalysis runs it, or an ensemble of them.

record → `steps` → `analyses` (set by `options`, or the ensemble) → `lake` → `char_results`
The arithmetic, for NumPy and JAX alike, is in `smoothers`, `noise` and `threshold`.
`signal_index` runs one analysis for the other methods.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxchar.methods.peaks.options import PeaksOptions

if TYPE_CHECKING:
    from jaxchar.history.findings import Fitted
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Session


class PeaksMethod(PeaksOptions):
    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        from jaxchar.methods.peaks.lake import summarise_peaks

        return summarise_peaks(record, session).findings()
