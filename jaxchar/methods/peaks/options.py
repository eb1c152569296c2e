"""The options of `--model peaks`, and CharAnalysis's parameters as those options."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.options.kinds import choice, declared, file, number, numbers

LISTED_SUPPORT = 0.4
# Each in the order of CharAnalysis's own numbers.
SMOOTHERS = ("lowess", "robust-lowess", "mean", "median", "mode")
_TRANSFORMS, _PEAK_SERIES = ("none", "log10", "ln"), ("residual", "ratio")
_THRESHOLD_TYPES, _NOISES = ("global", "local"), ("gaussian", "mixture")


@dataclass(frozen=True, kw_only=True)
class PeaksOptions(Method):
    model, advice = "peaks", "CharAnalysis's"
    title = "--model peaks: one analysis, in place of the ensemble"
    uses_jax = False
    lake_tables = ("candidates", "analyses", "sensitivity", "charResults")
    record_files = ("charResults",)

    params: str | None = file("for peaks: CharAnalysis's charParams, which flags override")
    step: float | None = number(
        "to interpolate to; default, or 0, the median sample's", metavar="YEARS", low=0, high=1e7
    )
    transform: str | None = choice("of 1 + CHAR; default none", _TRANSFORMS)
    smoother: str | None = choice(
        "of the background, or its number from 1 to 5; default median", SMOOTHERS, numbered=True
    )
    background_years: float | None = number(
        "the window of the background and of a local threshold; default 500, or ten steps",
        metavar="YEARS",
        high=1e8,
    )
    peak_series: str | None = choice(
        "CHAR less its background, or over it; default residual", _PEAK_SERIES
    )
    threshold_type: str | None = choice("default local", _THRESHOLD_TYPES)
    noise: str | None = choice("its distribution; default mixture", _NOISES)
    percentile: float | None = number(
        "of the noise, which is the threshold; default 0.99", metavar="P", high=0.999999
    )
    threshold_value: float | None = number(
        "a global threshold of your own for the peak series, in place of a percentile",
        metavar="VALUE",
    )
    other_thresholds: Sequence[float] | None = numbers(
        "three more percentiles or values, to show beside it; default 0.95 0.99 0.999",
        metavar="LEVEL",
    )
    min_count_p: float | None = number(
        "drop a peak whose minimum-count test gives more; default 0.05; 1 drops none",
        metavar="P",
        high=1,
    )
    threshold: float | None = number(
        f"the share of the ensemble from which a peak is listed; default {LISTED_SUPPORT}",
        metavar="P",
        high=1,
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
        has_value = self.threshold_value is not None
        if has_value and (self.percentile or self.noise or self.threshold_type == "local"):
            raise InputError(
                "--threshold-value is one global threshold, and takes no --percentile, --noise or "
                "--threshold-type local."
            )
        others = self.other_thresholds
        if others is not None and (len(others) != 3 or (not has_value and max(others) >= 1)):
            kind = "values" if has_value else "percentiles under 1, such as 0.95"
            raise InputError(f"other_thresholds must be three {kind}, not {list(others)}.")

    def _take_from_params(self, path: str) -> None:
        stated = read_params(path)
        has_value = stated["threshold_value"] is not None
        if (self.percentile or self.noise) if has_value else self.threshold_value:
            # A flag asks for the other kind of threshold, so the file's levels do not apply.
            of_its_kind = ("percentile", "noise", "threshold_value", "other_thresholds")
            stated |= dict.fromkeys(of_its_kind) | {"threshold_type": "global"}
        for name, value in stated.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    @property
    def is_one_analysis(self) -> bool:
        names = declared(self).keys() - declared(Method).keys() - {"params", "threshold"}
        return any(getattr(self, name) is not None for name in names)

    @property
    def is_as_published(self) -> bool:
        return self.is_one_analysis

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"params": self.params and os.path.basename(self.params)}

    def input_files(self) -> list[str]:
        return [self.params] if self.params else []


def read_params(path: str) -> dict[str, Any]:
    """A charParams file as options. Its last four rows choose what is drawn, and are not read."""
    from jaxchar.records.charanalysis import Parameters  # It imports pandas, which --help must not.

    sheet = Parameters(path)

    def picked(name: str, options: Sequence[Any], first: int = 1) -> Any:
        codes = range(first, first + len(options))
        [code] = sheet.values(
            name, f"a whole number from {first} to {codes[-1]}", codes.__contains__
        )
        return options[int(code) - first]

    def years(name: str) -> float:
        return sheet.values(name, "a positive number of years", lambda v: 0 < v <= 1e7)[0]

    youngest, *inner, oldest = sheet.zone_divisions(needs_first_row=True)
    [step] = sheet.values("yrInterpolate", "years, or 0 for the median", lambda v: 0 <= v <= 1e7)
    options = {
        "age_range": (youngest, oldest),
        "zones": tuple(inner) or None,
        "step": step,
        "transform": picked("transform", _TRANSFORMS, first=0),
        "smoother": picked("method", SMOOTHERS),
        "background_years": years("yr"),
        "peak_series": picked("cPeak", _PEAK_SERIES),
        "threshold_type": picked("threshType", _THRESHOLD_TYPES),
        "noise": (noise := picked("threshMethod", (None, *_NOISES))),
    }
    if noise is None and options["threshold_type"] == "local":
        raise sheet.error("threshMethod", "1, a value of your own, needs threshType 1, global.")
    wanted = "a percentile between 0 and 1, such as 0.99" if noise else "a positive threshold"
    most = 0.999999 if noise else 1e30
    *others, final = sheet.values("threshValues", wanted, lambda v: 0 < v <= most)
    [least_p] = sheet.values("minCountP", "a probability above 0", lambda v: 0 < v <= 1)
    return options | {
        "percentile": final if noise else None,
        "threshold_value": None if noise else final,
        "other_thresholds": tuple(others),
        "min_count_p": least_p,
        "window": years("peakFrequ"),
    }
