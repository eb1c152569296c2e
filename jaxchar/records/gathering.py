"""As many records as can be read from some files, and why each other cannot."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from jaxchar.errors import InputError
from jaxchar.records.options import Reading
from jaxchar.records.record import Record, SiteTables
from jaxchar.records.sites import Site, SiteList
from jaxchar.records.tables import PathLike

RecordLike: TypeAlias = Record | Site | PathLike
Named: TypeAlias = tuple[str, Record | InputError]


def gather(
    given: RecordLike | Sequence[RecordLike], options: Mapping[str, Any]
) -> tuple[list[Record], dict[str, str]]:
    """A file may hold one record or many, or be a table of sites. Every name ends up distinct."""
    records: dict[str, Record] = {}
    reasons: dict[str, str] = {}
    first_with: dict[str, str] = {}
    for item in [given] if isinstance(given, Record | Site | str | os.PathLike) else given:
        for own, found in _named(item, dict(options)):
            name, number = own, 1
            while name in records or name in reasons:
                name = f"{own} ({(number := number + 1)})"
            if isinstance(found, InputError):
                reasons[name] = str(found)
            elif (twin := first_with.setdefault(found.fingerprint(), name)) != name:
                reasons[name] = f"it has the very samples of {twin}."
            else:
                records[name] = (
                    found if name == own else dataclasses.replace(found, name=name, title="")
                )
    return list(records.values()), reasons


def with_place(site: Site) -> Record:
    place = {"latitude": str(site.latitude), "longitude": str(site.longitude)}
    return dataclasses.replace(site.record, attributes={**site.record.attributes, **place})


def _named(item: RecordLike, options: dict[str, Any]) -> Iterator[Named]:
    reading = Reading(**options)  # First, so that a mistyped option never passes.
    form = {name: options.pop(name, None) for name in ("sheet", "encoding", "decimal")}
    site = options.pop("site", None)
    if isinstance(item, Record | Site):
        record = item if isinstance(item, Record) else with_place(item)
        yield record.name, record
        return
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Give records, sites or files' names, not {type(item).__name__}.")
    try:
        sites = SiteTables(item, reading)
        found: list[Named] = list(sites) if site is None else [(site, sites.record(site))]
    except InputError as error:
        found = [("", error)]
    if not any(isinstance(one, Record) for _, one in found):
        found = _listed(item, form, options) or found
    for name, one in found:
        yield one.name if isinstance(one, Record) else name or Path(item).stem, one


def _listed(path: PathLike, form: Mapping[str, Any], options: Mapping[str, Any]) -> list[Named]:
    """None, unless it is a table of sites."""
    try:
        listed = SiteList(path, ("name", "file"), **form)
    except InputError:
        return []
    found: list[Named] = []
    for row, name in enumerate(listed.text["name"]):
        try:
            found.append((name, listed.record(row, options)))
        except InputError as error:
            found.append((name, error))
    return found
