"""Plots of a composite, and of a region's charcoal and episodes through time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREY, ORANGE, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_KIND = {"zscore": ("Charcoal\n(z-score)", 0), "lognormal": ("Charcoal\n(standardised)", None)}
REGIONAL = {
    "charcoal": ("regional_charcoal", "CHAR, over\nthe usual", BLACK),
    "frequency": ("regional_frequency", "Episodes\nper 1,000 yr", VERMILION),
    "charcoal_per_episode": ("regional_charcoal", "Charcoal per episode,\nover the usual", ORANGE),
}
_MOST_OVER_THE_BAND = 2.0


def with_breaks(table: pd.DataFrame) -> pd.DataFrame:
    """A blank row wherever ages are skipped, so that lines break there."""
    steps = table["age"].diff()
    place = np.arange(len(table)) + (steps > 1.5 * steps.min()).cumsum().to_numpy()
    return table.set_axis(pd.Index(place)).reindex(range(place.max(initial=-1) + 1))


def region_axes(result: Findings, ax: Axes | None, label: str) -> Axes:
    """Over the ages of all the records, with any divisions between periods."""
    ax, tables = drawing.axes_or_new(ax), result.tables
    if "summary" in tables:
        youngest, oldest = tables["summary"]["age_top"].min(), tables["summary"]["age_bot"].max()
    else:
        reach, ages = result.run["synthesis"]["bin"] / 2, tables["composite"]["age"]
        youngest, oldest = ages.min() - reach, ages.max() + reach
    drawing.time_axis(ax, youngest, oldest)
    ax.set_ylabel(label)
    for age in tables["regional_zones"]["age_top"][1:] if "regional_zones" in tables else ():
        ax.axvline(age, color=DARK_GREY, linestyle="--", linewidth=0.7)
    return ax


def _thinly_known(
    ax: Axes, table: pd.DataFrame, columns: tuple[str, str, str], colour: str
) -> None:
    """Dotted where it has no band. So few records may be wild, and do not set the scale."""
    table, (middle, lower, upper) = with_breaks(table), columns
    has_band = table[lower].notna()
    if has_band.any():
        solid = table.assign(**{middle: table[middle].where(has_band)})
        drawing.banded_line(ax, table["age"], solid, columns, colour, "Mean, 95% band")
    if (is_bare := table[middle].notna() & ~has_band).any():
        joined = is_bare | is_bare.shift(fill_value=False) | is_bare.shift(-1, fill_value=False)
        style = {"color": colour, "linewidth": 0.9, "label": "Too few records for a band"}
        ax.plot(table["age"], table[middle].where(joined), ":", **style)  # type: ignore[arg-type]
    if (span := table[upper].max() - table[lower].min()) > 0:
        least, most = ax.get_ylim()
        spare = (_MOST_OVER_THE_BAND - 1) * span
        ax.set_ylim(max(least, table[lower].min() - spare), min(most, table[upper].max() + spare))


def plot_curve(result: Findings, ax: Axes | None, table: pd.DataFrame | None = None) -> Axes:
    """The composite, or one group's `table`."""
    label, level = _BY_KIND[result.run.get("synthesis", {}).get("composite", "zscore")]
    ax = region_axes(result, ax, label)
    table = drawing.network_table(result, "composite") if table is None else table
    _thinly_known(ax, table, ("charcoal", "lower", "upper"), BLACK)
    if level is None:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(level, color=GREY, linewidth=0.8, zorder=0)
    return ax


def plot_shifts(result: Findings, ax: Axes) -> Axes:
    ax = region_axes(result, ax, "Shift without\nany one record")
    curve = result.tables["composite"][["age", "charcoal", "lower"]]
    table = with_breaks(result.tables["composite_influence"].drop(columns="record").merge(curve))
    least, most = (table[name] - table["charcoal"] for name in ("least", "most"))
    ax.fill_between(table["age"], least, most, color=BLUE, alpha=0.5, linewidth=0)
    ax.axhline(0, color=BLACK, linewidth=0.5)
    if (reach := 1.3 * np.fmax(-least, most)[table["lower"].notna()].max()) > 0:
        ax.set_ylim(-reach, reach)
    return ax


def plot_records(result: Findings, ax: Axes, name: str = "composite") -> Axes:
    ax, table = region_axes(result, ax, "Records"), with_breaks(result.tables[name])
    ax.fill_between(table["age"], table["records"], step="mid", color=GREY, linewidth=0)
    ax.locator_params(axis="y", integer=True, nbins=3)
    ax.set_ylim(bottom=0)
    return ax


def plot_regional(result: Findings, ax: Axes, quantity: str) -> Axes:
    """One of `REGIONAL`, with each period's mean."""
    name, label, colour = REGIONAL[quantity]
    ax, table = region_axes(result, ax, label), result.tables[name]
    if table[quantity].isna().all():
        drawing.say_empty(ax, "No episodes")
        return ax
    _thinly_known(ax, table, (quantity, f"{quantity}_lower", f"{quantity}_upper"), colour)
    if (zones := result.tables.get("regional_zones")) is not None:
        spans = (zones[column] for column in (quantity, "age_top", "age_bot"))
        ax.hlines(*spans, color=BLUE, linewidth=1.3, label="Each period")
    # A window with no episode has a band many times as wide as the others.
    ax.set_ylim(0, min(ax.get_ylim()[1], _MOST_OVER_THE_BAND * table[quantity].max()))
    return ax
