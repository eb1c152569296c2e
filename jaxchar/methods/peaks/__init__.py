"""The field's threshold method: one analysis as CharAnalysis runs it, or an ensemble of them.

record → `analyses` (set by `params`, or by `ensemble`) → `lake` → `char_results`
The arithmetic is in `jaxchar.threshold`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.options import choice, file, number, several

if TYPE_CHECKING:
    from jaxchar.fitting.session import Session
    from jaxchar.history.findings import Findings
    from jaxchar.presentation.presenter import Presenter
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires

LISTED_SUPPORT = 0.4
# Each in the order of CharAnalysis's own numbers.
SMOOTHERS = ("lowess", "robust-lowess", "mean", "median", "mode")
TRANSFORMS, PEAK_SERIES = ("none", "log10", "ln"), ("residual", "ratio")
THRESHOLD_TYPES = ("global", "local")
_OF_ONE_ANALYSIS = (
    *("step", "transform", "smoother", "background_years", "peak_series", "threshold_type"),
    *("noise", "percentile", "threshold_value", "other_thresholds", "min_count_p"),
)


@dataclass(frozen=True, kw_only=True)
class PeaksMethod(Method):
    model, advice = "peaks", "the threshold method of CharAnalysis"
    title = "--model peaks: one analysis, in place of the ensemble"
    takes, uses_jax = ("sites",), False
    lake_tables = ("candidates", "analyses", "sensitivity", "charResults")
    record_files = ("charResults",)

    params: str | None = file("CharAnalysis's charParams file or workbook; flags override it")
    step: float | None = number(
        "to interpolate to; default, or 0, the median sample's", "YEARS", 0, 1e7, or_low=True
    )
    transform: str | None = choice("of 1 + CHAR; default none", TRANSFORMS)
    smoother: str | None = choice(
        "of the background, or its number from 1 to 5; default median", SMOOTHERS, numbered=True
    )
    background_years: float | None = number(
        "the window of the background and of a local threshold; default 500, or ten steps",
        *("YEARS", 0, 1e8),
    )
    peak_series: str | None = choice(
        "CHAR less its background, or over it; default residual", PEAK_SERIES
    )
    threshold_type: str | None = choice("default local", THRESHOLD_TYPES)
    noise: str | None = choice("its distribution; default mixture", ("gaussian", "mixture"))
    percentile: float | None = number(
        "of the noise, which is the threshold; default 0.99", "P", 0, 0.999999
    )
    threshold_value: float | None = number(
        "a global threshold of your own for the peak series, in place of a percentile",
        *("VALUE", 0, 1e30),
    )
    other_thresholds: Sequence[float] | None = several(
        "three more percentiles or values, to show beside it; default 0.95 0.99 0.999", "LEVEL"
    )
    min_count_p: float | None = number(
        "drop a peak whose minimum-count test gives more; default 0.05; 1 drops none", "P", 0, 1
    )
    threshold: float | None = number(
        f"the share of the ensemble from which a peak is listed; default {LISTED_SUPPORT}",
        *("P", 0, 1),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.params is not None:
            self._take_from_params(self.params)
        if self.threshold is not None and self.is_one_analysis:
            raise InputError(
                "--threshold is the support at which the ensemble lists a peak, and these settings "
                "ask for one analysis. For its threshold, use --percentile or --threshold-value."
            )
        is_own = self.threshold_value is not None
        if is_own and (self.percentile or self.noise or self.threshold_type == "local"):
            raise InputError(
                "--threshold-value is one global threshold, and takes no --percentile, --noise or "
                "--threshold-type local."
            )
        others = self.other_thresholds
        if others is not None and (len(others) != 3 or (not is_own and max(others) >= 1)):
            kind = "values" if is_own else "percentiles under 1, such as 0.95"
            raise InputError(f"other_thresholds must be three {kind}, not {list(others)}.")

    def _take_from_params(self, path: str) -> None:
        from jaxchar.methods.peaks.params import read_params

        stated = read_params(path)
        is_own = stated["threshold_value"] is not None
        if (self.percentile or self.noise) if is_own else self.threshold_value:
            # A flag asks for the other kind of threshold, so the file's levels do not apply.
            of_its_kind = ("percentile", "noise", "threshold_value", "other_thresholds")
            stated |= dict.fromkeys(of_its_kind) | {"threshold_type": "global"}
        for name, value in stated.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    @property
    def is_one_analysis(self) -> bool:
        return any(getattr(self, name) is not None for name in _OF_ONE_ANALYSIS)

    def input_files(self) -> list[str]:
        return [self.params] if self.params else []

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Findings:
        from jaxchar.methods.peaks.lake import summarise_peaks

        return summarise_peaks(record, session).findings()

    @staticmethod
    def presenter(result: Findings) -> Presenter:
        from jaxchar.methods.peaks.presenter import PeaksPresenter

        return PeaksPresenter(result)
