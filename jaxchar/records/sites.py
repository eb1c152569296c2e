"""A network's table of sites: names, files and coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.options.kinds import declared, documented
from jaxchar.records.columns import assign_columns, named_column, squash
from jaxchar.records.record import Record, SiteTables
from jaxchar.records.samples import AGE_MODEL_OPTIONS, Reading
from jaxchar.records.tables import PathLike, Table, is_missing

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


@documented(declared(Reading))
def read_sites(path: PathLike, **record_options: Any) -> list[Site]:
    """Read a table of `name, file, latitude, longitude`, and every record that it names.

    Files are relative to the table. Optional columns `age_model`, `sheet` and `site_in_file` apply
    to one record. The option `sheet` is the table's own, and the other `record_options` apply
    to every record.
    """
    listed = SiteList(path, _REQUIRED, Reading(**record_options))
    points = listed.table.numbers([listed.columns["latitude"], listed.columns["longitude"]]).T
    _check(listed.table.source, listed.places, listed.text["name"], points)
    return [Site(listed.record(row), *point) for row, point in enumerate(points.tolist())]


class SiteList:
    """A table with a row for each record, which names its file."""

    def __init__(self, path: PathLike, required: Sequence[str], reading: Reading) -> None:
        self._folder, self._reading = Path(path).parent, reading
        # With no coordinates, the first lake's row is all text, as a row of units would be.
        self.table = table = reading.table(path, site_role, has_units_row="latitude" in required)
        names = named_column(table, "name")  # Beside it, a column of lakes only describes them.
        named = {} if names is None else {"name": str(names + 1)}
        self.columns = columns = assign_columns(table, site_role, named, tuple(_NAMES))
        if missing := [role for role in required if role not in columns]:
            raise table.refusal(
                f"missing column: no {' or '.join(missing)} in the header row, "
                f"among {table.column_list()}."
            )
        each = zip(table.rows, table.text(columns["file"]), strict=True)
        table.rows = [row for row, file in each if any(row[1][1:]) or file]
        self.places = [f"{table.source}, row {row}" for row in table.row_numbers]
        self.text = {role: table.text(column) for role, column in columns.items()}

    def record(self, row: int) -> Record:
        given = {role: cells[row] for role, cells in self.text.items() if cells[row]}
        if "file" not in given:
            raise InputError(f"{self.places[row]}: no file is given.")
        site = given.get("site_in_file", self._reading.site)
        options: dict[str, Any] = {"sheet": given.get("sheet"), "site": site}
        if "age_model" in given:
            options["age_model"] = _resolve(self._folder, given["age_model"])
        elif "age_model" in self.text and not self._reading.age_model:
            options |= dict.fromkeys(AGE_MODEL_OPTIONS)  # They are meant for the other rows.
        try:
            sites = SiteTables(
                _resolve(self._folder, given["file"]), replace(self._reading, **options)
            )
            record = sites.record(site, given.get("name"))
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
    places = [f"site {number}" for number in range(1, len(sites) + 1)]
    points = np.array([(site.latitude, site.longitude) for site in sites])
    _check("the sites", places, [site.record.name for site in sites], points)


def _check(source: str, places: list[str], names: list[str], points: np.ndarray) -> None:
    if len(names) < 2:
        raise InputError(
            f"{source}: a network needs at least two sites, and there are {len(names)}. "
            "For a single site use jaxchar fit."
        )
    if len(names) > limits.MAX_LAKES:
        raise InputError(f"{source}: more than the limit of {limits.MAX_LAKES} lakes.")
    for i, (place, name, (north, east)) in enumerate(zip(places, names, points, strict=True)):
        if not name:
            raise InputError(f"{place}: the site has no name.")
        if name in names[:i]:
            first = places[names.index(name)]
            raise InputError(f"{place}: duplicate name {name!r}, as in {first}.")
        if math.isnan(north) or math.isnan(east):
            raise InputError(f"{place}: the latitude or longitude is missing.")
        if abs(north) > 90:
            hint = " Are latitude and longitude swapped?" if abs(east) <= 90 else ""
            raise InputError(f"{place}: latitude {north:g} is outside -90 to 90.{hint}")
        if not -180 <= east <= 360:
            raise InputError(f"{place}: longitude {east:g} is outside -180 to 360.")
    _refuse_swapped(places, points)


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
