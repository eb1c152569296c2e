"""Each proxy on the records' scale of age, and then on even steps."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.history.fires import time_span
from jaxchar.notes import Note, info, warning
from jaxchar.options import ProxyOptions
from jaxchar.records import Record
from jaxchar.records.cores import folded
from jaxchar.records.proxies import ProxyTable

LEAST_STEPS = 10
_LEAST_SHARED, _MOST_STEPS = 0.1, 5000
_SAME_CORE_SAMPLES = 2.0


class Series(NamedTuple):
    """Youngest first, within the records. One `by_depth` shares the charcoal's age error."""

    name: str
    age: Float[np.ndarray, " sample"]
    value: Float[np.ndarray, " sample"]
    by_depth: bool
    step: float

    def on_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's middle, and its samples' mean; NaN where it has none."""
        first = np.round(self.age[0] / self.step)
        place = (np.round(self.age / self.step) - first).astype(int)
        number, total = np.bincount(place), np.bincount(place, self.value)
        ages = self.step * (first + np.arange(len(number)))
        return ages, np.where(number > 0, total / np.maximum(number, 1), np.nan)


class PlacedSeries(NamedTuple):
    series: list[Series]
    notes: list[Note]


def place(
    files: Sequence[ProxyTable],
    records: Sequence[Record],
    options: ProxyOptions,
    among: Sequence[Record] | None = None,
) -> PlacedSeries:
    """Against one record, which may be one `among` a batch's, or against a region's together."""
    series: dict[str, Series] = {}
    notes, cores = [], among or records
    top, bottom = time_span(records)
    resolution = float(np.median([record.resolution for record in records]))
    for file in files:
        core = _core_of(file, cores, options)
        if core is not None and core.name not in {record.name for record in records}:
            continue
        ages, by_depth, how = _ages(file, core, options)
        usable, skipped = _within(file, ages, (top, bottom), resolution, options.proxy_step)
        has_others = sum(other.checksum == file.checksum for other in files) > 1
        site = f"{file.site}: " if has_others and (core is None or len(records) > 1) else ""
        source = PurePath(file.source).name
        for proxy in usable:
            name = site + proxy.name
            name = f"{name} ({source})" if name in series else name
            series[name] = proxy._replace(name=name, by_depth=by_depth and len(records) == 1)
        for note in [how, *file.notes, *skipped]:
            notes.append(note if note.level == "warning" else note.about(source))
    return PlacedSeries(list(series.values()), notes)


def _core_of(file: ProxyTable, records: Sequence[Record], options: ProxyOptions) -> Record | None:
    """The record that it was, or may have been, measured in."""
    name = options.proxy_site or file.site
    named = [r for r in records if name and folded(name) in (folded(r.name), folded(r.title))]
    if options.proxy_site and not named:
        raise InputError(f"--proxy-site: no record is named {name!r}.")
    return named[0] if named else records[0] if len(records) == 1 else None


def _ages(
    file: ProxyTable, core: Record | None, options: ProxyOptions
) -> tuple[Float[np.ndarray, " row"], bool, Note]:
    """And whether they come from its depths; and that in words."""
    has_depths = core is not None and not np.isnan(core.depth_top).any()
    has_only_ages = file.age is not None and (file.depth is None or not has_depths)
    if options.proxy_by == "age" or (has_only_ages and options.proxy_by is None):
        if file.age is None:
            raise InputError(f"{file.source}: --proxy-by age needs a column of ages.")
        return file.age, False, info("proxy-matched", "It is matched by age.")
    if file.depth is None or core is None or not has_depths:
        advice = "--proxy-site names its core" if core is None else "both must have depths"
        raise InputError(f"{file.source}: it can be matched by depth only if {advice}.")
    depths, ages = (
        np.maximum.accumulate(np.column_stack(ends).ravel())
        for ends in ((core.depth_top, core.depth_bot), (core.age_top, core.age_bot))
    )
    dated = np.interp(file.depth, depths, ages, np.nan, np.nan)
    if file.age is not None and options.proxy_by is None:
        apart = np.abs(dated - file.age)[np.isfinite(dated + file.age)]
        if not len(apart) or np.median(apart) > _SAME_CORE_SAMPLES * core.resolution:
            text = (
                f"the proxy's ages in {PurePath(file.source).name} are not the record's "
                "at the same depths, so it was matched by age. If it is the same core, use "
                "--proxy-by depth."
            )
            return file.age, False, warning("proxy-ages-differ", text)
    elif np.isfinite(dated).sum() < LEAST_STEPS:
        raise InputError(
            f"{file.source}: the proxy hardly overlaps the record. It runs from "
            f"{np.fmin.reduce(file.depth):,g} to {np.fmax.reduce(file.depth):,g} cm, and "
            f"{core.name} from {depths[0]:,g} to {depths[-1]:,g} cm."
        )
    return (
        dated,
        True,
        info("proxy-matched", f"It is matched by depth, in the core of {core.name}."),
    )


def _within(
    file: ProxyTable,
    ages: Float[np.ndarray, " row"],
    span: tuple[float, float],
    resolution: float,
    wanted_step: float | None,
) -> tuple[list[Series], list[Note]]:
    """Its series that can be tested, and notes on the others."""
    order, (top, bottom) = np.argsort(ages), span
    first, last = np.fmin.reduce(ages), np.fmax.reduce(ages)
    least_years = _LEAST_SHARED * min(bottom - top, last - first)
    usable, flat, short = [], [], []
    for name, values in file.values.items():
        kept = order[((ages >= top) & (ages <= bottom) & np.isfinite(values))[order]]
        distinct = np.unique(ages[kept])
        if len(distinct) < LEAST_STEPS or np.ptp(distinct) < least_years:
            short.append(name)
            continue
        spacing = max(np.median(np.diff(distinct)), resolution)
        step = max(wanted_step or float(f"{spacing:.{1 + (spacing >= 10)}g}"), 0.01)
        step = max(step, np.ceil(np.ptp(distinct) / _MOST_STEPS / step) * step)
        series = Series(name, ages[kept], values[kept], False, float(step))
        means = series.on_steps()[1]
        if np.isfinite(means).sum() < LEAST_STEPS:
            short.append(name)
        elif np.nanmax(means) - np.nanmin(means) <= 1e-12 * np.nanmax(np.abs(means)):
            flat.append(name)
        else:
            usable.append(series)
    if not usable and short:
        raise InputError(
            f"{file.source}: the proxy hardly overlaps the charcoal. It runs from {first:z,.0f} "
            f"to {last:z,.0f} cal yr BP, and the charcoal from {top:z,.0f} to {bottom:z,.0f}. "
            f"They must share {LEAST_STEPS} steps with values, and a tenth of the shorter span."
        )
    if not usable:
        raise InputError(f"{file.source}: no series varies within the record.")
    notes = []
    for names, why in ((flat, "do not vary here"), (short, "hardly overlap the charcoal")):
        if names:
            named = ", ".join(names[:10]) + (", and others" if len(names) > 10 else "")
            text = f"{len(names)} series {why}, and were not tested: {named}."
            notes.append(info("series-not-tested", text))
    return usable, notes
