"""Plots across lakes: their FRIs, their map, and the region's history. Each takes a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.output import drawing, earlier
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREY, ORANGE, VERMILION, network_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REGIONAL = {
    "charcoal": ("regional_charcoal", "CHAR, over\nthe usual", BLACK),
    "frequency": ("regional_frequency", "Episodes\nper 1,000 yr", VERMILION),
    "charcoal_per_episode": ("regional_charcoal", "Charcoal per episode,\nover the usual", ORANGE),
}
_MOST_LABELS = 40
_KM_PER_DEGREE = 111.195
_CROWDED = 0.06  # Of the map's extent.
_MOST_OVER_THE_BAND = 2.0


def _lake_labels(result: Findings, records: pd.Series) -> tuple[list[str], dict[str, Any]]:
    """A name that cannot be written gives way to the record's place in the summary."""
    places = {name: f"Record {n}" for n, name in enumerate(result.tables["summary"]["record"], 1)}
    names = [drawing.title(result, name) for name in records]
    return drawing.lettered(names, [places[name] for name in records])


def plot_fri_by_lake(result: Findings, ax: Axes | None = None) -> Axes:
    """Each lake's mean FRI; for a network, also pooled, over the regional mean."""
    earlier.refuse_local_fires(result)
    ax, summary = drawing.axes_or_new(ax), result.tables["summary"]
    place, is_network = np.arange(len(summary)), "region" in result.tables
    shift = 0.12 if is_network else 0
    _estimates(ax, place - shift, summary[list(drawing.FRI)], BLUE, "o", "Lake alone")
    if is_network:
        pooled = summary[list(drawing.bounds_of("pooled_fri"))]
        _estimates(ax, place + shift, pooled, ORANGE, "s", "Partially pooled")
        mean, lower, upper = result.tables["region"].set_index("quantity").loc["regional_mean_fri"]
        ax.axhspan(lower, upper, color=GREY, alpha=0.3, linewidth=0, zorder=0)
        ax.axhline(mean, color=BLACK, linewidth=1, linestyle="--", label="Regional mean")
    if len(summary) <= 3 * _MOST_LABELS:
        size = "medium" if len(summary) <= _MOST_LABELS else "xx-small"
        names, style = _lake_labels(result, summary["record"])
        ax.set_xticks(place, names, rotation=40, ha="right", fontsize=size, **style)
    else:
        ax.set_xlabel("Records, in the order of summary.csv")
    ax.set(ylabel=drawing.FRI_LABEL, xlim=(-0.5, len(summary) - 0.5))
    shown = summary.filter(regex="^(pooled_)?fri_(lower|upper)$")
    drawing.fri_axis(ax, shown.min().min(), shown.max().max())
    drawing.legend_above(ax)
    return ax


def _estimates(
    ax: Axes, place: np.ndarray, table: pd.DataFrame, colour: str, marker: str, label: str
) -> None:
    """`table` has a mean and its two bounds. Without an upper one, only the lower is shown."""
    mean, lower, upper = table.columns
    has_upper = table[upper].notna().to_numpy()
    columns, style = (mean, lower, upper), {"marker": marker, "label": label}
    drawing.error_bars(ax, place[has_upper], table[has_upper], columns, colour, **style)
    ax.plot(place[~has_upper], table[lower][~has_upper], "^", color=colour, markersize=5)


def plot_sites(result: Findings, ax: Axes | None = None) -> Axes:
    """A map of the sites, coloured by their mean FRI and sized by their records' length."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    earlier.refuse_local_fires(result)
    sites = network_table(result, "coordinates").merge(result.tables["summary"], on="record")
    ax = drawing.axes_or_new(ax)
    first, north = sites["longitude"].iloc[0], sites["latitude"]
    east = first + (sites["longitude"] - first + 180) % 360 - 180  # Unbroken across the date line.
    regional = result.tables["region"].set_index("quantity")["mean"]["regional_mean_fri"]
    differs = (sites["fri_lower"] > regional) | (sites["fri_upper"] < regional)
    ends = sites["mean_fri"].dropna().tolist() or [10, 1000]
    length = sites["age_bot"] - sites["age_top"]
    least, most = min(ends) / 1.05, max(ends) * 1.05
    size = (0.15 + length / length.max()) * min(220, 6000 / len(sites))
    points = ax.scatter(
        east, north, size, sites["mean_fri"], cmap="inferno_r", norm=LogNorm(least, most)
    )
    ax.scatter(east, north, size, "none", edgecolor=BLACK, linewidth=np.where(differs, 2, 0.5))
    squeeze = max(np.cos(np.radians(north.mean())), 0.05)
    if len(sites) <= _MOST_LABELS:
        names, style = _lake_labels(result, sites["record"])
        fris = ("" if np.isnan(fri) else f", {fri:,.0f}" for fri in sites["mean_fri"])
        names = [name + fri for name, fri in zip(names, fris, strict=True)]
        radii = np.sqrt(size.to_numpy()) / 2
        _label_sites(ax, np.column_stack([east, north]), squeeze, radii, names, style)
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.xaxis.set_major_formatter(lambda value, _: _degrees((value + 180) % 360 - 180, "EW"))
    ax.yaxis.set_major_formatter(lambda value, _: _degrees(value, "NS"))
    ax.locator_params(nbins=6)
    ax.grid(color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.margins(0.15)
    _scale_bar(ax, _KM_PER_DEGREE * squeeze, max(np.ptp(east), np.ptp(north) / squeeze))
    bar = ax.figure.colorbar(points, ax=ax, label=drawing.FRI_LABEL)
    even = [tick for tick in MaxNLocator(6).tick_values(least, most) if least <= tick <= most]
    ticks = drawing.log_ticks(least, most) if most > 5 * least else even
    bar.set_ticks(ticks, labels=[f"{tick:,.10g}" for tick in ticks])
    bar.minorticks_off()
    return ax


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):.6g}°{sides[int(value < 0)]}"


def _scale_bar(ax: Axes, km_per_degree: float, degrees: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    if degrees:
        km = float(f"{km_per_degree * degrees / 4:.1g}")
        length, words = km / km_per_degree, f"{km:,g} km"
        ax.add_artist(AnchoredSizeBar(ax.transData, length, words, "lower left", frameon=False))


def _label_sites(
    ax: Axes,
    places: np.ndarray,
    squeeze: float,
    radii: np.ndarray,
    names: list[str],
    style: dict[str, Any],
) -> None:
    """Each above its site, or below it if the nearest other site lies above. A crowd gets one."""
    offsets = (places[:, None] - places) * [squeeze, 1]
    is_near = np.hypot(*offsets.T) <= _CROWDED * np.ptp(offsets) / 2
    apart = np.hypot(*(offsets * [0.3, 1]).T) + np.diag([np.inf] * len(names))
    is_labelled = np.zeros(len(names), bool)
    for site in np.argsort(-is_near.sum(axis=1), kind="stable"):
        if is_labelled[site]:
            continue
        crowd = is_near[site] & ~is_labelled
        is_crowd = crowd.sum() > 2
        is_labelled |= crowd & (is_crowd or np.arange(len(names)) == site)
        side = -1 if places[apart[site].argmin(), 1] > places[site, 1] else 1
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        words = f"{crowd.sum()} sites" if is_crowd else names[site]
        offset = side * (radii[site] + (9 if is_crowd else 5))
        ax.annotate(words, tuple(places[site]), (0, offset), fontsize="small", **(style | where))


def burning_bin(result: Findings) -> str:
    years = result.run["network"].get("burning_years", 100)
    return "century" if years == 100 else f"{years:,g} years"


def plot_burning(result: Findings, ax: Axes | None = None) -> Axes:
    """The share of the recording lakes that had a fire in each century, or other bin."""
    table = _with_breaks(network_table(result, "burning"))
    ax = _region_axes(result, ax, f"Share of lakes burned\nper {burning_bin(result)}")
    drawing.banded_line(ax, table["age"], table, ("share_burned", "lower", "upper"), VERMILION)
    ax.set_ylim(0, 1.02)
    return ax


def plot_fires_by_lake(result: Findings, ax: Axes | None = None) -> Axes:
    """A row for each lake: where it records, and its listed fires."""
    ax, summary = drawing.axes_or_new(ax), result.tables["summary"]
    row = dict(zip(summary["record"], range(len(summary)), strict=True))
    spans = result.tables["intervals"].groupby(["record", "section"], as_index=False)
    spans, fires = spans.agg({"age_top": "min", "age_bot": "max"}), result.tables["fires"]
    ax.hlines(spans["record"].map(row), spans["age_top"], spans["age_bot"], GREY, linewidth=1)
    height = fires["record"].map(row).to_numpy(float)
    ax.vlines(fires["age"], height - 0.35, height + 0.35, VERMILION, linewidth=1)
    size = "small" if len(row) <= _MOST_LABELS else "xx-small"
    names, style = _lake_labels(result, summary["record"])
    ax.set_yticks(list(row.values()), names, fontsize=size, **style)
    ax.set_ylim(len(row) - 0.4, -0.6)
    drawing.time_axis(ax, summary["age_top"].min(), summary["age_bot"].max())
    return ax


def plot_synchrony(result: Findings, ax: Axes | None = None) -> Axes:
    """Each pair's share of fires in common against its distance, beside what chance gives."""
    ax, pairs = drawing.axes_or_new(ax), network_table(result, "synchrony")
    ax.set(xlabel="Distance between lakes (km)", ylabel="Share of fires in common")
    if pairs["synchrony"].isna().all():
        return drawing.say_empty(ax, "No two lakes have fires in the same period")
    distance, chance = pairs["distance_km"], drawing.bounds_of("chance")
    drawing.error_bars(ax, distance, pairs, chance, GREY, marker="_", label="Chance, 95%")
    ax.plot(distance, pairs["synchrony"], "o", color=BLUE, markersize=3, label="Pair")
    ax.set(xlim=(0, None), ylim=(0, 1))
    drawing.legend_above(ax)
    return ax


def _with_breaks(table: pd.DataFrame) -> pd.DataFrame:
    """A blank row wherever ages are skipped, so that lines break there."""
    steps = table["age"].diff()
    place = np.arange(len(table)) + (steps > 1.5 * steps.min()).cumsum().to_numpy()
    return table.set_axis(pd.Index(place)).reindex(range(place.max(initial=-1) + 1))


def _region_axes(result: Findings, ax: Axes | None, label: str) -> Axes:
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


def _thinly_known(ax: Axes, table: pd.DataFrame, columns: drawing.Columns, colour: str) -> None:
    """Dotted where it has no band. So few records may be wild, and do not set the scale."""
    table, (middle, lower, upper) = _with_breaks(table), columns
    has_band = table[lower].notna()
    if has_band.any():
        solid = table.assign(**{middle: table[middle].where(has_band)})
        drawing.banded_line(ax, table["age"], solid, columns, colour, label="Mean, 95% band")
    if (is_bare := table[middle].notna() & ~has_band).any():
        joined = is_bare | is_bare.shift(fill_value=False) | is_bare.shift(-1, fill_value=False)
        label = "Too few records for a band"
        ax.plot(table["age"], table[middle].where(joined), ":", color=colour, lw=0.9, label=label)
    if (span := table[upper].max() - table[lower].min()) > 0:
        least, most = ax.get_ylim()
        spare = (_MOST_OVER_THE_BAND - 1) * span
        ax.set_ylim(max(least, table[lower].min() - spare), min(most, table[upper].max() + spare))


def plot_composite(result: Findings, ax: Axes | None = None) -> Axes:
    """The records' standardised charcoal, with its band."""
    return plot_curve(result, ax, network_table(result, "composite"))


def plot_curve(result: Findings, ax: Axes | None, table: pd.DataFrame) -> Axes:
    """The composite of all the records, or of one group."""
    is_z_score = is_in_z_scores(result)
    ax = _region_axes(result, ax, f"Charcoal\n({'z-score' if is_z_score else 'standardised'})")
    _thinly_known(ax, table, ("charcoal", "lower", "upper"), BLACK)
    if is_z_score:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    else:
        ax.set_ylim(bottom=0)
    return ax


def is_in_z_scores(result: Findings) -> bool:
    """Of the composite. A network has that kind unless another was asked for."""
    return "synthesis" not in result.run or result.run["synthesis"]["composite"] == "zscore"


def plot_shifts(result: Findings, ax: Axes) -> Axes:
    ax = _region_axes(result, ax, "Shift without\nany one record")
    curve = result.tables["composite"][["age", "charcoal", "lower"]]
    table = _with_breaks(result.tables["composite_influence"].drop(columns="record").merge(curve))
    least, most = (table[name] - table["charcoal"] for name in ("least", "most"))
    ax.fill_between(table["age"], least, most, color=BLUE, alpha=0.5, linewidth=0)
    ax.axhline(0, color=BLACK, linewidth=0.5)
    if (reach := 1.3 * np.fmax(-least, most)[table["lower"].notna()].max()) > 0:
        ax.set_ylim(-reach, reach)
    return ax


def plot_records(result: Findings, ax: Axes, name: str = "composite") -> Axes:
    ax, table = _region_axes(result, ax, "Records"), _with_breaks(result.tables[name])
    ax.fill_between(table["age"], table["records"], step="mid", color=GREY, linewidth=0)
    ax.locator_params(axis="y", integer=True, nbins=3)
    ax.set_ylim(bottom=0)
    return ax


def plot_regional(result: Findings, ax: Axes, quantity: str) -> Axes:
    """One of `REGIONAL`, with each period's mean."""
    name, label, colour = REGIONAL[quantity]
    ax, table = _region_axes(result, ax, label), result.tables[name]
    if table[quantity].isna().all():
        return drawing.say_empty(ax, "No episodes")
    _thinly_known(ax, table, drawing.bounds_of(quantity), colour)
    if (zones := result.tables.get("regional_zones")) is not None:
        spans = (zones[column] for column in (quantity, "age_top", "age_bot"))
        ax.hlines(*spans, color=BLUE, linewidth=1.3, label="Each period")
    # A window with no episode has a band many times as wide as the others.
    ax.set_ylim(0, min(ax.get_ylim()[1], _MOST_OVER_THE_BAND * table[quantity].max()))
    return ax
