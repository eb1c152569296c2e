"""The main tables as one workbook, with units. Users' text is written as text."""

import datetime
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import drawing, earlier
from jaxchar.output.pages import presenter_of
from jaxchar.output.region_plots import is_in_z_scores

FILE = "results.xlsx"
_LAKE_SHEETS = (
    "summary",
    "fires",
    "return_intervals",
    "intervals",
    "frequency",
    "changes",
    "zones",
    "zone_fits",
    "zone_comparisons",
    "charcoal_changes",
    "trend",
)
_NETWORK_SHEETS = ("region", "burning", "composite", "synchrony")
_OPTIONAL_SHEETS = r"regional_|composite_|recent|left_out|proxy_|classes|shapes|episode_|overlaps"
_MOST_ROWS = 2**20 - 1
# By a column's name, less any _lower or _upper.
_UNITS = {
    r"age(_top|_bot|_middle|_younger|_older)?|shift_age": "cal yr BP",
    r"(tie_)?depth(_top|_bot)?": "cm",
    r"(\w+_)?fri(_mle|_older|_younger)?|years|mean_interval|scale|median": "yr",
    r"rotation|resolution|lag|step": "yr",
    r"frequency": "fires per 1,000 yr",
}
_UNITS_OF_RECORDS = {
    r"char(_background)?": ("char", drawing.char_unit),
    r"background|foreground": ("intensity", drawing.intensity_unit),
    r"count|fitted": ("amount", drawing.amount_unit),
    r"magnitude": ("magnitude", drawing.magnitude_unit),
}
_FIXED_DATE = datetime.datetime(2000, 1, 1)  # So that the same run gives the same file.


def write_workbook(result: Findings, folder: Path) -> None:
    import xlsxwriter

    sheets = earlier.shareable_tables(result) if earlier.is_earlier(result) else _with_units(result)
    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": _FIXED_DATE})
        heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            if len(table) > _MOST_ROWS:
                sheet.write_string(0, 0, f"Too long for a sheet: see {name}.csv.")
                continue
            sheet.freeze_panes(1, 1)
            sheet.set_column(0, table.shape[1], 16)
            for column, (label, values) in enumerate(table.items()):
                sheet.write_string(0, column, str(label), heading)
                for row, value in enumerate(values.tolist(), 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif value is not None and math.isfinite(value):
                        sheet.write(row, column, value)
    (folder / FILE).write_bytes(data.getvalue())


def _with_units(result: Findings) -> dict[str, pd.DataFrame]:
    """The sheets, with units in their headings. Where records differ, the summary says how."""
    tables, units = dict(result.tables), dict(_UNITS)
    if is_a_fit(result.run):
        presenter = presenter_of(result)
        names = (*_LAKE_SHEETS, *presenter.sheets, *_NETWORK_SHEETS)
        names += tuple(name for name in tables if re.match(_OPTIONAL_SHEETS, name))
        tables = {name: tables[name] for name in names if name in tables}
        units |= presenter.units
    if "summary" in tables:
        for columns, (kind, unit_of) in _UNITS_OF_RECORDS.items():
            stated = [unit_of(result, record) for record in tables["summary"]["record"]]
            tables["summary"] = tables["summary"].assign(**{f"{kind}_unit": stated})
            units[columns] = stated[0] if len(set(stated)) == 1 else f"{kind}_unit in summary"
    scale = "z-score" if is_in_z_scores(result) else "standardised"
    standardised = units | {"charcoal|least|most|shift_without": scale}
    relative = units | {"charcoal(_per_episode)?": "over the usual"}
    for name, table in tables.items():
        forms = standardised if name.startswith("composite") else relative
        tables[name] = table.set_axis([_with_unit(str(column), forms) for column in table], axis=1)
    return tables


def _with_unit(column: str, units: Mapping[str, str]) -> str:
    name = re.sub(r"_(lower|upper)$", "", column)
    unit = next((unit for form, unit in units.items() if re.fullmatch(form, name)), None)
    return f"{column} ({unit})" if unit else column
