"""What the report's zoomable charts need: each record's numbers, and Plotly's script."""

import base64
import functools
import gzip
from typing import Any

from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.presentation.drawing import chart_lists, rows, samples, unit_label
from jaxchar.presentation.lake_plots import magnitude_unit


@functools.cache
def packed_plotly() -> str:
    """Compressed to a third, for the page to unpack: it must open offline."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 2, mtime=0)).decode()


def chart_data(result: Findings, record: str) -> dict[str, Any]:
    about, fires = result.run["records"][record], rows(result, "fires", record)
    curves = ["age", "count", "fitted", "background", "foreground"]
    data: dict[str, Any] = {
        "unit": about.get("amount_unit", "pieces"),
        "intensity_unit": unit_label(about["intensity_unit"]),
        "magnitude_unit": magnitude_unit(result, record),
        "fires": chart_lists(fires, "age", "age_lower", "age_upper", "probability", "magnitude"),
    }
    data |= presenter_of(result).fires_chart(record)
    if "agreement_years" in about:
        data |= chart_lists(rows(result, "agreement", record), "charanalysis_age")
    return data | {"samples": chart_lists(samples(result, record), *curves)}
