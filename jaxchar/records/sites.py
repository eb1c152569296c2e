"""A network's table of sites: names, files and coordinates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records.columns import assign_columns, named_column, squash
from jaxchar.records.record import Record, read_record
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import FOR_RECORDS, PathLike, Table, is_missing

_NAMES = {
    "name": "name site sitename lake lakename record",
    "file": "file filename path filepath datafile",
    "latitude": "latitude lat latdd latituden",
    "longitude": "longitude lon long lng londd longdd longitudee",
    "age_model": "agemodel agemodelfile",
    "sheet": "sheet",
    "site_in_file": "siteinfile",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_EARTH_RADIUS_KM = 6371.0088
_REQUIRED = ("name", "file", "latitude", "longitude")


@dataclass(frozen=True)
class Site:
    """A record and its place, in decimal degrees north and east.

    Attributes:
        record: Its samples.
        latitude, longitude: Negative to the south and west.
    """

    record: Record
    latitude: float
    longitude: float


def site_role(name: str) -> str | None:
    return _ROLES.get(squash(name))


def read_sites(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **record_options: Any,
) -> list[Site]:
    """Read a table of `name, file, latitude, longitude`, and every record that it names.

    Files are relative to the table. Optional columns `age_model`, `sheet` and `site_in_file` apply
    to one record; `record_options` go to `read_record` for all of them.
    """
    listed = SiteList(path, _REQUIRED, sheet, encoding, decimal)
    places = [listed.columns["latitude"], listed.columns["longitude"]]
    latitude, longitude = listed.table.numbers(places).tolist()
    _check(listed.table.source, listed.places, listed.text["name"], latitude, longitude)
    records = (listed.record(row, record_options) for row in range(len(latitude)))
    return list(map(Site, records, latitude, longitude))


class SiteList:
    """A table with a row for each record, which names its file."""

    def __init__(
        self,
        path: PathLike,
        required: Sequence[str],
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._folder, self._form = Path(path).parent, {"encoding": encoding, "decimal": decimal}
        self.table = table = read_table(
            path, site_role, sheet=sheet, encoding=encoding, decimal=decimal, remedies=FOR_RECORDS
        )
        own = named_column(table, "name")  # Beside it, a column of lakes only describes them.
        named = {} if own is None else {"name": str(own + 1)}
        self.columns = columns = assign_columns(table, site_role, named, tuple(_NAMES))
        if missing := [role for role in required if role not in columns]:
            raise InputError(
                f"{table.source}: missing column: no {' or '.join(missing)} in the header row, "
                f"among {table.column_list()}."
            )
        each = zip(table.rows, table.text(columns["file"]), strict=True)
        table.rows = [row for row, file in each if any(row[1][1:]) or file]
        self.places = [f"{table.source}, row {row}" for row in table.row_numbers]
        self.text = {role: table.text(column) for role, column in columns.items()}

    def record(self, row: int, record_options: Mapping[str, Any]) -> Record:
        own = {role: cells[row] for role, cells in self.text.items() if cells[row]}
        if "file" not in own:
            raise InputError(f"{self.places[row]}: no file is given.")
        options: dict[str, Any] = dict(record_options, name=own.get("name"), **self._form)
        if "age_model" in own:
            options["age_model"] = _resolve(self._folder, own["age_model"])
        elif "age_model" in self.text and not options.get("age_model"):
            options = {
                n: v for n, v in options.items() if not n.startswith(("age_model", "extrap"))
            }
        if "sheet" in own:
            options["sheet"] = own["sheet"]
        if "site_in_file" in own:
            options["site"] = own["site_in_file"]
        try:
            record = read_record(_resolve(self._folder, own["file"]), **options)
        except InputError as error:
            raise InputError(f"{self.places[row]}: {error}") from error
        notes = (*record.notes, *(note.about("Sites table") for note in self.table.notes))
        return replace(record, notes=notes, attributes=described(record, self.table, row))


def described(record: Record, table: Table, row: int) -> dict[str, str]:
    """Its attributes, and those in its row of a table of sites."""
    cells = zip(table.header, table.rows[row][1], strict=False)
    return {**record.attributes, **{name: c for name, c in cells if name and not is_missing(c)}}


def _resolve(folder: Path, file: str) -> Path:
    """A table written on Windows may hold backslashes."""
    return folder / file.replace("\\", "/")


def check_sites(sites: Sequence[Site]) -> None:
    """Raise InputError unless these sites can form a network."""
    _check(
        "the sites",
        [f"site {number}" for number in range(1, len(sites) + 1)],
        [site.record.name for site in sites],
        [site.latitude for site in sites],
        [site.longitude for site in sites],
    )


def _check(
    source: str, places: list[str], names: list[str], latitude: list[float], longitude: list[float]
) -> None:
    if len(names) < 2:
        raise InputError(
            f"{source}: a network needs at least two sites, and there are {len(names)}. "
            "For a single site use jaxchar fit."
        )
    if len(names) > limits.MAX_LAKES:
        raise InputError(f"{source}: more than the limit of {limits.MAX_LAKES} lakes.")
    for i, (place, name, north, east) in enumerate(
        zip(places, names, latitude, longitude, strict=True)
    ):
        if not name:
            raise InputError(f"{place}: the site has no name.")
        if name in names[:i]:
            raise InputError(
                f"{place}: duplicate name {name!r}, as in {places[names.index(name)]}."
            )
        if math.isnan(north) or math.isnan(east):
            raise InputError(f"{place}: the latitude or longitude is missing.")
        if abs(north) > 90:
            hint = " Are latitude and longitude swapped?" if abs(east) <= 90 else ""
            raise InputError(f"{place}: latitude {north:g} is outside -90 to 90.{hint}")
        if not -180 <= east <= 360:
            raise InputError(f"{place}: longitude {east:g} is outside -180 to 360.")
    _refuse_swapped(places, np.column_stack([latitude, longitude]))


def _refuse_swapped(places: list[str], points: np.ndarray) -> None:
    """Catch a site far from all the rest that lies among them once its coordinates are swapped."""
    for i, place in enumerate(places):
        others = np.delete(points, i, axis=0)
        as_given = np.abs(others - points[i]).max(axis=1).min()
        swapped = np.abs(others - points[i, ::-1]).max(axis=1).min()
        if as_given > 10 and swapped < as_given / 10:
            raise InputError(
                f"{place}: latitude and longitude look swapped: as given, the site is "
                f"{as_given:.0f} degrees from any other."
            )


def great_circle_km(
    latitude: Float[np.ndarray, " lake"], longitude: Float[np.ndarray, " lake"]
) -> Float[np.ndarray, "lake lake"]:
    north, east = np.radians(latitude), np.radians(longitude)
    across = np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    haversine = np.sin((north[:, None] - north) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
