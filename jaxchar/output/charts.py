"""What the report's zoomable charts need: each record's numbers, and Plotly's script."""

import base64
import functools
import gzip
from typing import Any

import numpy as np

from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.output import char_plots
from jaxchar.output.drawing import char_unit, chart_lists, log_ticks, rows, samples
from jaxchar.output.lake_plots import magnitude_unit
from jaxchar.output.pages import presenter_of


@functools.cache
def packed_plotly() -> str:
    """Compressed to a third, for the page to unpack: it must open offline."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 2, mtime=0)).decode()


def chart_data(result: Findings, record: str) -> dict[str, Any]:
    table, fires = samples(result, record), rows(result, "fires", record)
    table = table.reindex(columns=table.columns.union(["depth_top", "depth_bot", "sni"]))
    table["depth"], placed = (
        (table["depth_top"] + table["depth_bot"]) / 2,
        table["age_bot"].dropna(),
    )
    sample = placed.index[np.minimum(np.searchsorted(placed, fires["age"]), len(placed) - 1)]
    curves = (
        "age",
        "age_top",
        "age_bot",
        "depth",
        "count",
        "char",
        "char_background",
        "p_fire",
        "sni",
    )
    listed = ("age", "age_lower", "age_upper", "probability", "magnitude")
    return {
        "unit": result.run["records"][record].get("amount_unit", "pieces"),
        "char_unit": char_unit(result, record),
        "magnitude_unit": magnitude_unit(result, record),
        "probability_name": presenter_of(result).probability_word,
        "least_signal": LEAST_SIGNAL_TO_NOISE,
        "log_range": char_plots.log_range(table),
        "log_ticks": log_ticks(*char_plots.log_range(table)),
        "samples": chart_lists(table, *curves),
        "fires": chart_lists(fires, *listed) | {"sample": sample.tolist()},
        "zones": chart_lists(char_plots.own_zones(result, record), "zone", "age_top", "age_bot"),
        "known": char_plots.marked_ages(result, record, "known_fires", "age"),
        "charanalysis": char_plots.marked_ages(result, record, "agreement", "charanalysis_age"),
    }
