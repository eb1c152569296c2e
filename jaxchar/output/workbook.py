"""The main tables as one workbook, with units. Users' text is written as text."""

import datetime
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.presentation.drawing import char_unit, unit_label
from jaxchar.presentation.lake_plots import magnitude_unit

FILE = "results.xlsx"
_LAKE_SHEETS = (
    *("summary", "fires", "return_intervals", "intervals", "frequency", "changes", "zones"),
    *("zone_fits", "zone_comparisons", "charcoal_changes"),
)
_NETWORK_SHEETS = ("region", "burning", "composite", "synchrony", "regional_frequency")
_MOST_ROWS = 2**20 - 1
# By a column's name, less any _lower or _upper. Braces are filled from the records.
_UNITS = {
    r"age(_top|_bot|_younger|_older)?": "cal yr BP",
    r"depth(_top|_bot)?": "cm",
    r"(\w+_)?fri(_mle|_older|_younger)?|years|(peak|mean)_interval|scale|median": "yr",
    r"frequency": "fires per 1,000 yr",
    r"char(_background)?": "{char}",
    r"background|foreground": "{intensity}",
    r"count|fitted": "{amount}",
    r"magnitude": "{magnitude}",
    r"charcoal": "z-score",
}
_FIXED_DATE = datetime.datetime(2000, 1, 1)  # So that the same run gives the same file.


def write_workbook(result: Findings, folder: Path) -> None:
    import xlsxwriter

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
    units = {
        kind: unit if all(one[kind] == unit for one in own.values()) else f"{kind}_unit in summary"
        for kind, unit in first.items()
    }
    summary = result.tables["summary"]
    stated = {f"{kind}_unit": [own[name][kind] for name in summary["record"]] for kind in first}
    tables = result.tables | {"summary": summary.assign(**stated)}
    presenter, options = presenter_of(result), {"in_memory": True}
    sheets = (*_LAKE_SHEETS, *presenter.sheets, *_NETWORK_SHEETS)
    with xlsxwriter.Workbook(data := io.BytesIO(), options) as book:
        book.set_properties({"created": _FIXED_DATE})
        heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        for name in (name for name in sheets if name in tables):
            table, sheet = tables[name], book.add_worksheet(name)
            if len(table) > _MOST_ROWS:
                sheet.write_string(0, 0, f"Too long for a sheet: see {name}.csv.")
                continue
            sheet.freeze_panes(1, 1)
            sheet.set_column(0, table.shape[1], 16)
            for column, (label, values) in enumerate(table.items()):
                text = _with_unit(str(label), {**_UNITS, **presenter.units})
                sheet.write_string(0, column, text.format(**units), heading)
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
