"""CharAnalysis's parameters, as this method's options."""

from collections.abc import Sequence
from typing import Any

from jaxchar.methods.peaks import PEAK_SERIES, SMOOTHERS, THRESHOLD_TYPES, TRANSFORMS
from jaxchar.records.charanalysis import Parameters

_NOISE = (None, "gaussian", "mixture")


def read_params(path: str) -> dict[str, Any]:
    """Its last four rows choose what CharAnalysis draws and saves, and are not read."""
    sheet = Parameters(path)

    def picked(name: str, options: Sequence[Any], first: int = 1) -> Any:
        numbers = range(first, first + len(options))
        wanted = f"a whole number from {first} to {numbers[-1]}"
        return options[int(sheet.values(name, wanted, numbers.__contains__)[0]) - first]

    def years(name: str) -> float:
        return sheet.values(name, "a positive number of years", lambda v: 0 < v <= 1e7)[0]

    youngest, *inner, oldest = sheet.zone_divisions(needs_first_row=True)
    [step] = sheet.values("yrInterpolate", "years, or 0 for the median", lambda v: 0 <= v <= 1e7)
    options = {
        "age_range": (youngest, oldest),
        "zones": tuple(inner) or None,
        "step": step,
        "transform": picked("transform", TRANSFORMS, first=0),
        "smoother": picked("method", SMOOTHERS),
        "background_years": years("yr"),
        "peak_series": picked("cPeak", PEAK_SERIES),
        "threshold_type": picked("threshType", THRESHOLD_TYPES),
        "noise": (noise := picked("threshMethod", _NOISE)),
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
