"""The main tables as one workbook, with units. Users' text is written as text."""

import datetime
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output.drawing import char_unit, unit_label
from jaxchar.output.lake_plots import magnitude_unit
from jaxchar.output.pages import presenter_of

FILE = "results.xlsx"
_LAKE_SHEETS = (
    *("summary", "fires", "return_intervals", "intervals", "frequency", "changes", "zones"),
    *("zone_fits", "zone_comparisons", "charcoal_changes"),
)
_NETWORK_SHEETS = ("region", "burning", "composite", "synchrony")
_OPTIONAL_SHEETS = (
    "regional_",
    "composite_",
    "recent",
    "left_out",
    "proxy_",
    "classes",
    "shapes",
    "episode_",
    "overlaps",
)
_MOST_ROWS = 2**20 - 1
# By a column's name, less any _lower or _upper. Braces are filled from the records.
_UNITS = {
    r"age(_top|_bot|_middle|_younger|_older)?|shift_age": "cal yr BP",
    r"(tie_)?depth(_top|_bot)?": "cm",
    r"(\w+_)?fri(_mle|_older|_younger)?|years|(peak|mean)_interval|scale|median": "yr",
    r"rotation|resolution|lag|step": "yr",
    r"frequency": "fires per 1,000 yr",
    r"char(_background)?": "{char}",
    r"background|foreground": "{intensity}",
    r"count|fitted": "{amount}",
    r"magnitude": "{magnitude}",
}
_RELATIVE = {r"charcoal(_per_episode)?": "over the usual"}
_FIXED_DATE = datetime.datetime(2000, 1, 1)  # So that the same run gives the same file.


def _sheets(result: Findings) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """By name; and the units of their columns."""
    if "summary" not in result.tables:
        return result.tables, _UNITS
    own = {
        name: {
            "char": char_unit(result, name),
            "intensity": unit_label(about["intensity_unit"]),
            "amount": about.get("amount_unit", "pieces"),
            "magnitude": magnitude_unit(result, name),
        }
        for name, about in result.run["records"].items()
    }
    first = next(iter(own.values()))
    shared = {
        kind: unit if all(one[kind] == unit for one in own.values()) else f"{kind}_unit in summary"
        for kind, unit in first.items()
    }
    summary = result.tables["summary"]
    stated = {f"{kind}_unit": [own[name][kind] for name in summary["record"]] for kind in first}
    tables, units = result.tables | {"summary": summary.assign(**stated)}, _UNITS
    if is_a_fit(result.run):
        presenter = presenter_of(result)
        names = (*_LAKE_SHEETS, *presenter.sheets, *_NETWORK_SHEETS)
        names += tuple(name for name in tables if name.startswith(_OPTIONAL_SHEETS))
        tables, units = {n: tables[n] for n in names if n in tables}, {**units, **presenter.units}
    return tables, {form: unit.format(**shared) for form, unit in units.items()}


def write_workbook(result: Findings, folder: Path) -> None:
    import xlsxwriter

    (tables, units), options = _sheets(result), {"in_memory": True}
    is_z_score = result.run.get("synthesis", {}).get("composite", "zscore") == "zscore"
    standardised = {
        "charcoal|least|most|shift_without": "z-score" if is_z_score else "standardised"
    }
    with xlsxwriter.Workbook(data := io.BytesIO(), options) as book:
        book.set_properties({"created": _FIXED_DATE})
        heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            own = units | (standardised if name.startswith("composite") else _RELATIVE)
            if len(table) > _MOST_ROWS:
                sheet.write_string(0, 0, f"Too long for a sheet: see {name}.csv.")
                continue
            sheet.freeze_panes(1, 1)
            sheet.set_column(0, table.shape[1], 16)
            for column, (label, values) in enumerate(table.items()):
                sheet.write_string(0, column, _with_unit(str(label), own), heading)
                for row, value in enumerate(values.tolist(), 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif value is not None and math.isfinite(value):
                        sheet.write(row, column, value)
    (folder / FILE).write_bytes(data.getvalue())


def _with_unit(column: str, units: Mapping[str, str]) -> str:
    name = re.sub(r"_(lower|upper)$", "", column)
    unit = next((unit for form, unit in units.items() if re.fullmatch(form, name)), None)
    return f"{column} ({unit})" if unit else column
