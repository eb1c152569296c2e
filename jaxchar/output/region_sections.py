"""A synthesis in a report: the composite, the periods, and the records that were left out."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import pandas as pd

from jaxchar.history.checks import named_stretches
from jaxchar.history.findings import Findings
from jaxchar.history.fires import runs_above
from jaxchar.notes import warnings_among
from jaxchar.output import drawing, proxy_sections, region_plots, sentences
from jaxchar.output.drawing import Exhibit, stacked
from jaxchar.output.sections import Listing, Page, Section, Verdict
from jaxchar.output.sentences import Row, bounded, chance, counted, in_a_row, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KIND_NAMES = {"zscore": "z-score", "lognormal": "lognormal"}
_MOST_GROUPS_DRAWN, _MOST_LEFT_OUT_SAID = 8, 20
_MOSTLY = 0.5
_CLEAR = 0.95
_PERIOD_COLUMNS = {
    "mean_fri": ("Mean FRI, yr", 0, "fri"),
    "rotation": ("Rotation, yr", 0, "rotation"),
    "frequency": ("Episodes per 1,000 yr", 1, "frequency"),
    "charcoal": ("CHAR, over the usual", 2, "charcoal"),
    "charcoal_per_episode": ("Charcoal per episode, over the usual", 2, "charcoal_per_episode"),
}
_RATIO_WORDS = {
    "frequency": ("episodes were", "frequent"),
    "charcoal": ("charcoal was", "plentiful"),
    "charcoal_per_episode": ("each episode left", "charcoal"),
}


class CompositePage(Page):
    """A synthesis alone, with no fit."""

    def heading(self) -> str:
        return f"Charcoal composite: {counted(len(self.run['records']), 'record')}"

    def verdict(self) -> Verdict:
        share = self.tables["composite"]["lower"].notna().mean()
        least = f"{self.run['synthesis']['min_records']} records"
        if not share:
            return Verdict("bad", f"Not a regional curve: nowhere do {least} overlap.")
        if share < _MOSTLY:
            return Verdict("caution", f"Use with care: most of it rests on fewer than {least}.")
        if self.warnings() or self.run["synthesis"]["notes"]:
            return Verdict("caution", "Use with care: read the warnings first.")
        return Verdict("good", "The curve can be used wherever it has a band.")

    def warnings(self) -> list[str]:
        return [
            f"{about['title']}: {note}"
            for about in self.run["records"].values()
            for note in warnings_among(about["notes"])
            if note.code != "widely-spaced"  # That matters only for single peaks.
        ]

    def first_figure(self, record: str) -> Exhibit:
        return _composite(self.result).exhibits[0]

    def sections(self, record: str | None) -> list[Section]:
        if record is not None:
            return []
        return sections(self.result) + proxy_sections.ProxySections(self.result, None).sections()

    def methods(self) -> list[list[str]]:
        listed = self.tables["composite_records"]
        opening = (
            f"We composited {counted(len(listed), 'charcoal record')} with jaxchar "
            f"{self.run['versions']['jaxchar']}. They hold {listed['n_samples'].sum():,} samples, "
            f"from {number(listed['age_bot'].max())} to {number(listed['age_top'].min())} cal yr "
            "BP."
        )
        return [[opening, *methods(self.result)], proxy_sections.methods(self.result)]


def sections(result: Findings) -> list[Section]:
    parts = {
        "composite_records": _composite,
        "composite_groups": _groups,
        "regional_charcoal": _through_time,
        "regional_zones": _periods,
        "recent": _recent,
        "left_out": _left_out,
    }
    return [part(result) for name, part in parts.items() if len(result.tables.get(name, ()))]


def _composite(result: Findings) -> Section:
    table, listed = result.tables["composite"], result.tables["composite_records"]
    about, ages = result.run["synthesis"], table["age"]
    text = [
        f"A {_KIND_NAMES[about['composite']]} composite of {counted(len(listed), 'record')}, from "
        f"{number(ages.max())} to {number(ages.min())} cal yr BP."
    ]
    if (has_band := table["lower"].notna()).any():
        most, least = (ages[at] for at in table["charcoal"][has_band].agg(["idxmax", "idxmin"]))
        text[0] += (
            f" Where it has a band, charcoal is greatest about {number(most)} and least about "
            f"{number(least)}."
        )
    if not has_band.all():
        runs = runs_above(~has_band.to_numpy()[None], 0 * table["records"].to_numpy())
        where = named_stretches(ages.to_numpy()[runs.youngest], ages.to_numpy()[runs.oldest])
        text.append(
            f"Fewer than {about['min_records']} records remain at {where}: no band is drawn."
        )
    ranked = listed.sort_values("shift_without", key=abs, ascending=False, kind="stable")
    if not math.isnan((first := ranked.iloc[0])["shift_without"]):
        text.append(
            f"It hangs most on {drawing.title(result, first['record'])}, without which it would be "
            f"{abs(first['shift_without']):.2f} "
            f"{'higher' if first['shift_without'] > 0 else 'lower'} at "
            f"{number(first['shift_age'])} cal yr BP. With a band, the curve spans "
            f"{table['charcoal'][has_band].max() - table['charcoal'][has_band].min():.2f} in all."
        )

    def fill(figure: Figure) -> None:
        plots = (region_plots.plot_composite, region_plots.plot_shifts, region_plots.plot_records)
        stacked(figure, plots, result, height_ratios=(3.5, 1.2, 0.9))
        drawing.legend_above(figure.axes[0])

    caption = (
        f"(a) The composite, smoothed over {about['smooth']:,g} years. Its 95% band is from "
        "resampling the records, and any uncertainty in their ages. (b) How far it moves if any "
        "one record is left out. (c) The number of records."
    )
    lines = [
        {
            "Record": drawing.title(result, row["record"]),
            "Samples": number(row["n_samples"]),
            "Ages, cal yr BP": f"{number(row['age_bot'])} to {number(row['age_top'])}",
            "Years apart": number(row["resolution"]),
            "Dating": row["ages"],
            "Greatest shift without it": number(row["shift_without"], 2),
            "At": number(row["shift_age"]),
        }
        for row in ranked.to_dict("records")
    ]
    exhibit = Exhibit("composite", caption, 4.2, fill)
    return Section("The composite", text, [exhibit], [Listing.of("composite_records", lines)])


def _groups(result: Findings) -> Section:
    sizes = result.tables["composite_records"]["group"].value_counts()
    table, names = result.tables["composite_groups"], sorted(sizes.index[:_MOST_GROUPS_DRAWN])

    def fill(figure: Figure) -> None:
        titles, style = drawing.lettered(names, [f"Group {n + 1}" for n in range(len(names))])
        axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for name, title, ax in zip(names, titles, axes, strict=True):
            region_plots.plot_curve(result, ax, table[table["group"] == name]).label_outer()
            ax.set_title(f"{title[:80]}: {counted(sizes[name], 'record')}", loc="left", **style)

    caption = "Each group's composite, with its 95% band; dotted where too few records remain."
    if len(names) < len(sizes):
        caption += f" Only the {len(names)} largest are drawn."
    column = result.run["synthesis"]["group"]
    text = f"By {column}, the records fall in {counted(len(sizes), 'group')}."
    figure = Exhibit("composite_groups", caption, 0.5 + 1.3 * len(names), fill)
    rows = [(str(name), number(size)) for name, size in sizes.items()]
    listing = Listing("composite_groups", ("Group", "Records"), rows)
    return Section("By group", [text], [figure], [listing])


def _through_time(result: Findings) -> Section:
    def fill(figure: Figure) -> None:
        regional = region_plots.plot_regional
        plots = [functools.partial(regional, quantity=name) for name in region_plots.REGIONAL]
        plots.append(functools.partial(region_plots.plot_records, name="regional_charcoal"))
        stacked(figure, plots, result, height_ratios=(2, 2, 2, 0.8))
        drawing.legend_above(figure.axes[0])

    caption = (
        f"In a moving window of {result.run['network']['window']:,.0f} years, with 95% bands: (a) "
        "the lakes' CHAR, each over its usual; (b) how often a usual lake had an episode; and (c) "
        "the first over the second, which has been read as severity. (d) The lakes that record."
    )
    exhibit = Exhibit("regional_synthesis", caption, 5.4, fill)
    return Section("The region through time", exhibits=[exhibit])


def _compared(row: Row, stem: str, quantity: str) -> str:
    if math.isnan(row[stem]):
        return ""
    subject, what = _RATIO_WORDS[quantity]
    factor, lower, upper = (max(row[stem + end], 1e-3) for end in ("", "_lower", "_upper"))
    return f"{subject} {sentences.times(factor, lower, upper, what)}"


def _periods(result: Findings) -> Section:
    zones, pairs = result.tables["regional_zones"], result.tables["regional_zone_comparisons"]
    text = []
    for pair in pairs[pairs["zone_b"] == pairs["zone_a"] + 1].to_dict("records"):
        younger, older = (zones.iloc[pair[side] - 1] for side in ("zone_a", "zone_b"))
        parts = [_compared(pair, f"{name}_ratio", name) for name in _RATIO_WORDS if name in zones]
        if how := "; ".join(filter(None, parts)):
            text.append(f"From {sentences.span(younger)}, {how} than from {sentences.span(older)}.")
    columns = {name: about for name, about in _PERIOD_COLUMNS.items() if name in zones}
    periods = [
        (
            f"{row['zone']}: {number(row['age_bot'])} to {number(row['age_top'])}",
            number(row["records"]),
            *(bounded(row, name, decimals, stem) for name, (_, decimals, stem) in columns.items()),
        )
        for row in zones.to_dict("records")
    ]
    ratios = [
        (
            f"{row['zone_a']} over {row['zone_b']}",
            *(bounded(row, f"{stem}_ratio", 2) for _, _, stem in columns.values()),
        )
        for row in pairs.to_dict("records")
    ]
    heads = [head for head, _, _ in columns.values()]
    note = "Brackets hold 95% intervals. "
    if "mean_fri" in columns:
        note += (
            "The FRI is the mean of whole intervals, and a short period has none. The rotation is "
            "the years that the lakes record, over their episodes."
        )
    listings = [
        Listing("regional_zones", ("Period, cal yr BP", "Records", *heads), periods, note),
        Listing("regional_zone_comparisons", ("Ratio", *(h.split(",")[0] for h in heads)), ratios),
    ]
    return Section("Periods", text, (), listings)


def _recent(result: Findings) -> Section:
    text, rows = [], []
    for row in result.tables["recent"].dropna(subset="recent").to_dict("records"):
        above, below = row["probability_above"], row["probability_below"]
        side = "above" if above >= below else "below"
        is_outside = not row["earlier_least"] <= row["recent"] <= row["earlier_most"]
        place = f"perhaps {side}" if is_outside else "within"
        place = side if is_outside and max(above, below) >= _CLEAR else place
        text.append(
            f"From {number(row['age_middle'])} to {number(row['age_top'])} cal yr BP, "
            f"{_compared(row, 'ratio', row['quantity'])} than in the "
            f"{number(row['age_bot'] - row['age_middle'])} years before. That is {place} the range "
            f"of their {row['stretches']:,} stretches of the same length (the probability that it "
            f"is {side} them all is {chance(max(above, below))})."
        )
        head, decimals, _ = _PERIOD_COLUMNS[row["quantity"]]
        values = (number(row[n], decimals) for n in ("recent", "earlier_least", "earlier_most"))
        rows.append((head, *values, bounded(row, "ratio", 2)))
    heads = ("", "Recent", "Least before", "Most before", "Recent over all before (95%)")
    return Section("The recent past", text, (), [Listing("recent", heads, rows)])


def _left_out(result: Findings) -> Section:
    table: pd.DataFrame = result.tables["left_out"]
    is_fault = ~table["reason"].str.startswith("not chosen")
    faults = [f"Left out, {name}: {why}" for name, why in table[is_fault].to_numpy()]
    text = faults[:_MOST_LEFT_OUT_SAID]
    if len(text) < len(table):
        text.append(f"left_out.csv gives the reason for each of {counted(len(table), 'record')}.")
    rows = pd.concat([table[is_fault], table[~is_fault]]).to_numpy().tolist()
    return Section("Left out", text, (), [Listing("left_out", ("Record", "Why"), rows, "", 2)])


def methods(result: Findings) -> list[str]:
    """Sentences on each of these parts that the result has."""
    text, is_fitted = _composite_methods(result), "regional_charcoal" in result.tables
    if is_fitted or {"regional_zones", "recent"} & result.tables.keys():
        text.append(
            f"Regional CHAR{' and fire frequency were' if is_fitted else ' was'} estimated as "
            "one history times a level for each lake, by proportional fitting, so that nothing "
            "jumps where a record begins; the band for CHAR comes from resampling the lakes."
        )
    if is_fitted:
        text.append(
            f"The ratio of the two, in a window of {result.run['network']['window']:,.0f} years, "
            "is the charcoal for each episode (Kelly et al. 2013)."
        )
    if "regional_zones" in result.tables:
        ages = in_a_row([*map(number, result.tables["regional_zones"]["age_top"][1:])])
        text.append(f"Regional periods were divided at {ages} cal yr BP.")
    if "recent" in result.tables:
        row = result.tables["recent"].iloc[0]
        text.append(
            f"The last {number(row['age_middle'] - row['age_top'])} years were set beside "
            f"{row['stretches']:,} earlier stretches of that length, back to "
            f"{number(row['age_bot'])} cal yr BP."
        )
    return text


def _composite_methods(result: Findings) -> list[str]:
    if (about := result.run.get("synthesis")) is None:
        return []
    listed, base = result.tables["composite_records"], about["base_period"]
    if about["composite"] == "zscore":
        against = "its whole span"
        if base:
            against = f"{number(base[1])} to {number(base[0])} cal yr BP"
            if lacking := int((~listed["in_base_period"]).sum()):
                against += f" (or its whole span, for {lacking:,} with too little there)"
        how = (
            "Each record's influx was put on even steps, rescaled, Box–Cox transformed and "
            f"standardised against {against} (Power et al. 2008). The z-scores were averaged in "
            f"{about['bin']:,g}-year bins, and a local line with tricube weights and a half-width "
            f"of {about['smooth'] / 2:,g} years was fitted to all of them (Blarquez et al. 2014)."
        )
    else:
        how = (
            f"Each record's log influx was standardised. Every {about['bin']:,g} years, the "
            "composite is the mean of a zero-inflated lognormal, fitted to the samples under a "
            f"Gaussian kernel with a standard deviation of {about['smooth'] / 2:,g} years (Kelly "
            "et al. 2013; Hoecker et al. 2020)."
        )
    uncertain = int((listed["ages"] != "exact").sum())
    ages = f"with a draw from the age model of each of the {uncertain:,} that had any uncertainty"
    return [
        how,
        f"The 95% band comes from {about['resamples']:,} resamples of the records, "
        f"{ages if uncertain else 'whose ages were taken as exact'}. Its percentiles were widened "
        f"for few records, and none is given for fewer than {about['min_records']}.",
    ]
