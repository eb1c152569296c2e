"""What the report's zoomable charts need: each record's numbers, and Plotly's script."""

import base64
import functools
import gzip
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.analysis.findings import Findings
from jaxchar.output.drawing import rows, samples

_DIGITS = 4


@functools.cache
def packed_plotly() -> str:
    """Compressed to a third, for the page to unpack: it must open offline."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 4, mtime=0)).decode()


def _lists(table: pd.DataFrame, *columns: str) -> dict[str, list[float | None]]:
    def short(value: float, name: str) -> float | None:
        if not np.isfinite(value):
            return None
        return round(value, 1) if "age" in name else float(f"{value:.{_DIGITS}g}")

    return {
        name: [short(v, name) for v in table[name].to_numpy(float).tolist()] for name in columns
    }


def chart_data(result: Findings, record: str) -> dict[str, Any]:
    about, fires = result.run["records"][record], rows(result, "fires", record)
    curves = ["age", "count", "fitted", "background", "foreground"]
    data: dict[str, Any] = {
        "unit": about.get("amount_unit", "pieces"),
        "intensity_unit": about["intensity_unit"],
        "fires": _lists(fires, "age", "age_lower", "age_upper", "probability", "magnitude"),
    }
    if "pulses" in result.tables:
        pulses = rows(result, "pulses", record)
        columns: tuple[str, ...] = ("age", "age_lower", "age_upper", "size", "p_local")
        columns += tuple(name for name in ("pieces", "background_pieces") if name in pulses)
        data["pulses"] = _lists(pulses, *columns, "line", "line_lower", "line_upper")
        data["known"] = _lists(rows(result, "known_fires", record), "age")
    else:
        curves += ["p_fire", "p_fire_lower", "p_fire_upper"]
        data["threshold"] = _lists(rows(result, "summary", record), "threshold")["threshold"][0]
    if "agreement_years" in about:
        data |= _lists(rows(result, "agreement", record), "charanalysis_age")
    return data | {"samples": _lists(samples(result, record), *curves)}
