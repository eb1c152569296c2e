"""The report of a comparison: which fires to trust, and what a lab can spare."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.output import char_plots, drawing, record_sections, sentences
from jaxchar.output.drawing import BLUE, DARK_GREY, GREY, VERMILION, Exhibit, rows, title
from jaxchar.output.sections import Listing, Page, Section, Verdict, record_warnings
from jaxchar.output.sentences import Row, across, bounded, counted, in_a_row, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR = 0.8  # Of a row, at a probability of 1.
_COSTS = {
    "half_counted": "Counting half as much",
    "twice_as_thick": "Slicing twice as thick",
    "cut_short": "A core 40% shorter",
}


class ComparisonPage(Page):
    def _rows(self, table: str, record: str) -> pd.DataFrame:
        return rows(self.result, table, record)

    def _names(self, record: str) -> dict[str, str]:
        """Of the methods that gave a list."""
        listed = self._rows("methods", record).dropna(subset="n_fires")["method"]
        return {
            name: "CharAnalysis" if name == self.run["roles"]["theirs"] else name for name in listed
        }

    def heading(self) -> str:
        first, *others = self.run["records"]
        whose = counted(len(others) + 1, "record") if others else title(self.result, first)
        return f"Which fires can I trust? {whose}"

    def verdict(self) -> Verdict:
        summary = self.tables["summary"]
        robust = int(summary["n_robust"].sum())
        unsuited = int((~summary["suits_peak_analysis"]).sum())
        episodes = counted(robust, "robust episode")
        if len(summary) == 1 and unsuited:
            why = self.run["records"][summary["record"].iloc[0]]["why_not"]
            opening = f"This core does not suit peak analysis: {why}."
            if robust:
                return Verdict("caution", f"{opening} So rely on no more than its {episodes}.")
            return Verdict("bad", f"{opening} So report its CHAR, and no single fire.")
        if not robust:
            return Verdict("bad", "No episode is robust: report the CHAR, and no single fire.")
        if unsuited:
            caveat = f"{unsuited:,} of the cores do not suit peak analysis."
            return Verdict("caution", f"Rely on the {episodes}. {caveat}")
        if self.warnings() or self.run["failures"]:
            return Verdict("caution", f"Rely on the {episodes}, but read the warnings first.")
        caveat = "Any others depend on the method, the counting or the slicing."
        return Verdict("good", f"Rely on the {episodes}. {caveat}")

    def warnings(self) -> list[str]:
        return record_warnings(self.result)

    def sections(self, record: str | None) -> list[Section]:
        if record is None:
            return [self._all_records()] if len(self.run["records"]) > 1 else []
        row = self._rows("summary", record).iloc[0].to_dict()
        headline = (
            f"Of {counted(row['n_episodes'], 'fire episode')} that any method lists from "
            f"{sentences.span(row)}, {row['n_robust'] or 'none'} "
            f"{'are' if row['n_robust'] > 1 else 'is'} robust."
        )
        figure, side_by_side = self.first_figure(record), self._side_by_side(record)
        parts = [
            Section("The episodes", [headline, self._rule()], [figure], self._episodes(record)),
            Section("The methods side by side", [self._agreement(record)], (), [side_by_side]),
            Section("For the lab", self._for_the_lab(record), (), self._copies(record)),
            *record_sections.sections(self.result, record),
        ]
        if notes := [note for note in self.run["records"][record]["notes"] if note.level == "info"]:
            parts.append(Section("How the record was read", notes=notes))
        return parts

    def first_figure(self, record: str) -> Exhibit:
        """The record's CHAR, and under it the evidence for each episode."""
        result, episodes, names = self.result, self._rows("episodes", record), self._names(record)

        def fill(figure: Figure) -> None:
            ratios = (1.5, 0.28 * (len(names) + 1), 0.6)
            char, bars, index = axes = figure.subplots(3, sharex=True, height_ratios=ratios)
            self._plot_char(record, episodes, char)
            _plot_bars(episodes, names, drawing.over_time(result, record, bars, ""))
            char_plots.plot_signal_index(result, record, index)
            for ax in axes:
                ax.label_outer()

        caption = (
            "(a) Charcoal accumulation rate (CHAR) and its background, with every episode that any "
            "method lists. (b) A bar's height is the method's probability, or the share of the "
            "altered copies that keep the episode. It is red for a robust episode, blue for "
            "another that the method lists, and grey where it does not. (c) Above 3, peaks stand "
            "clear of the noise."
        )
        return Exhibit("episodes", caption, 3.5 + 0.25 * len(names), fill)

    def _plot_char(self, record: str, episodes: pd.DataFrame, ax: Axes) -> None:
        result = self.result
        drawing.over_time(result, record, ax, f"CHAR\n({drawing.char_unit(result, record)})")
        char_plots.plot_char_axis(result, record, ax, 0.88, None)
        for is_robust, label, fill, edge in (
            (False, "Other episode", "white", DARK_GREY),
            (True, "Robust", VERMILION, VERMILION),
        ):
            ages, frame = episodes["age"][episodes["robust"] == is_robust], ax.get_xaxis_transform()
            marker: dict[str, Any] = {"mfc": fill, "mec": edge, "ms": 4.5, "mew": 0.7}
            ax.plot(ages, [0.95] * len(ages), "v", transform=frame, label=label, **marker)
        char_plots.divide(ax, char_plots.given_zones(result, record))
        has_depths = char_plots.depth_axis(ax, drawing.samples(result, record))
        drawing.legend_above(ax, borderaxespad=4.2 if has_depths else 0.2)

    def _all_records(self) -> Section:
        summary = self.tables["summary"]
        headline = (
            f"In {counted(len(summary), 'record')}, {summary['n_robust'].sum():,} of the "
            f"{counted(summary['n_episodes'].sum(), 'episode')} that any method lists are robust."
        )
        lines = [
            {
                "Record": title(self.result, row["record"]),
                "Length, yr": number(row["age_bot"] - row["age_top"]),
                "Episodes": number(row["n_episodes"]),
                "Robust": number(row["n_robust"]),
                "Suits peak analysis": "yes" if row["suits_peak_analysis"] else "NO",
                "Every method finished": "yes" if row["converged"] else "NO",
            }
            for row in summary.to_dict("records")
        ]
        return Section("", [headline], (), [Listing.of("summary", lines)])

    def _rule(self) -> str:
        rule, (first, second) = self.run["rule"], self.run["roles"]["dependent"]
        return (
            f"An episode is robust if {first} and {second} both list it, {first} with a "
            f"probability of at least {rule['probability']:g}; at least {rule['kept']:.0%} of "
            "their lists for the altered copies keep it; and the signal-to-noise index is at least "
            f"{rule['sni']:g}, both there and over the whole record."
        )

    def _episodes(self, record: str) -> list[Listing]:
        names, cells = self._names(record), []
        for row in self._rows("episodes", record).to_dict("records"):
            ticks = {method: " ✓" if _lists(method, row["listed_by"]) else "" for method in names}
            place = (number(row["age"]), number(row["depth"], 1), "yes" if row["robust"] else "no")
            chances = (number(row[f"p_{method}"], 2) + tick for method, tick in ticks.items())
            cells.append((*place, *chances, number(row["kept"], 2), number(row["sni"], 1)))
        heads = ("Age, cal yr BP", "Depth, cm", "Robust", *names.values(), "Kept by copies")
        note = "Each method's probability, ticked where it lists the episode. Their scales differ."
        return [Listing("episodes", (*heads, "Index"), cells, note)] if cells else []

    def _agreement(self, record: str) -> str:
        episodes, names = self._rows("episodes", record), self._names(record)
        lists = pd.DataFrame({method: _listed_by(episodes, method) for method in names})
        methods, dependent = self._rows("methods", record), self.run["roles"]["dependent"]
        text = []
        if len(names) > 1 and len(episodes):
            pairs = ", ".join(
                f"{names[a]} and {names[b]} share {(lists[a] & lists[b]).sum():,}"
                for a, b in itertools.combinations(names, 2)
            )
            ending = f"; {pairs}." if len(names) > 2 else "."
            text.append(
                f"Of the {len(episodes):,}, every method lists {lists.all(axis=1).sum():,}, and "
                f"only one lists {(lists.sum(axis=1) == 1).sum():,}{ending}"
            )
        if set(dependent) <= names.keys():
            first, second = dependent
            text.append(
                f"Agreement between {first} and {second} is not independent evidence, since the "
                f"rule of {first} uses the support of {second}; and every method reads the same "
                "counts."
            )
        known = methods[methods["converged"]].dropna(subset=["fri_lower", "fri_upper"])
        if len(known) > 1:
            overlap = known["fri_lower"].max() <= known["fri_upper"].min()
            text.append(
                f"Their mean intervals are {across(known['mean_fri'])} years, and the 95% "
                f"intervals {'overlap' if overlap else 'do not all overlap, so report that range'}."
            )
        for row in methods[~methods["converged"]].to_dict("records"):
            fault = "failed" if row["reason"] else "did not converge"
            text.append(f"The method {row['method']} {fault}.")
        tried = set(methods["method"])
        if skipped := in_a_row([m for m in self.run["settings"]["methods"] if m not in tried]):
            text.append(f"The {skipped} model was not run, since it needs counts of pieces.")
        return " ".join(text)

    def _side_by_side(self, record: str) -> Listing:
        methods, names = self._rows("methods", record).to_dict("records"), self._names(record)
        zones, changes = self._rows("zones", record), self._rows("changes", record)

        def state(row: Row) -> str:
            return "good" if row["converged"] else "FAILED" if row["reason"] else "NOT CONVERGED"

        def changed(method: str) -> str:
            likely = changes[(changes["method"] == method) & (changes["probability"] >= LIKELY)]
            steps = [
                f"{max(row['ratio'], 1 / row['ratio']):.1f} times "
                f"{'more' if row['ratio'] > 1 else 'less'} frequent since "
                f"{number(round(row['age'], -1))} (p = {min(row['probability'], 0.99):.2f})"
                for row in likely.to_dict("records")
            ]
            return "; ".join(steps) or ("none" if method in set(zones["method"]) else "–")

        cells = [
            ("Computation", *map(state, methods)),
            ("Episodes", *(number(row["n_fires"]) for row in methods)),
            ("Mean FRI, yr (95%)", *(bounded(row, "mean_fri", 0, "fri") for row in methods)),
        ]
        for _, zone in zones.groupby("zone"):
            by_method = {
                row["method"]: bounded(row, "mean_fri", 0, "fri") for row in zone.to_dict("records")
            }
            label = f"FRI, {sentences.span(zone.iloc[0].to_dict())}"
            cells.append((label, *(by_method.get(row["method"], "–") for row in methods)))
        cells.append(("Likely changes, cal yr BP", *(changed(row["method"]) for row in methods)))
        note = "See too zones.csv and changes.csv."
        heads = ("", *(names.get(row["method"], row["method"]) for row in methods))
        return Listing("methods", heads, cells, note, len(heads))

    def _totals(self, record: str, *by: str) -> list[dict[Any, Any]]:
        sums = self._rows("copies", record).groupby(list(by), sort=False).sum(numeric_only=True)
        whole = sums["n_fires_in_record"].where(sums["n_fires_in_record"] > 0)
        sums = sums.assign(kept=sums["n_kept"] / whole, times=sums["n_fires"] / whole)
        return sums.reset_index().to_dict("records")

    def _for_the_lab(self, record: str) -> list[str]:
        row, why = self._rows("summary", record).iloc[0], self.run["records"][record]["why_not"]
        suits = f"does not suit peak analysis: {why}" if why else "suits peak analysis"
        index = math.floor(10 * row["signal_to_noise"]) / 10
        text = [
            f"This core {suits}. Its signal-to-noise index is {index:.1f} over the whole record, "
            f"and is under {self.run['rule']['sni']:g} in {row['share_of_low_signal']:.0%} of "
            "the samples."
        ]
        for total in self._totals(record, "copy"):
            if not math.isnan(total["kept"]):
                text.append(
                    f"{_COSTS[total['copy']]} would lose {1 - total['kept']:.0%} of the listed "
                    f"episodes, and list {total['times'] - total['kept']:.0%} as many others."
                )
        return text

    def _copies(self, record: str) -> list[Listing]:
        lines = [
            {
                "Copy": _COSTS[row["copy"]],
                "Method": row["method"],
                "Its episodes that are kept, %": number(100 * row["kept"]),
                "Number listed, % of the whole record's": number(100 * row["times"]),
            }
            for row in self._totals(record, "copy", "method")
        ]
        note = "Two copies of each kind. A shorter core is asked only about the ages that it has."
        return [Listing.of("copies", lines, note, 2)] if lines else []

    def methods(self) -> list[list[str]]:
        methods, roles = self.tables["methods"], self.run["roles"]
        ran = set(methods.dropna(subset="n_fires")["method"])
        described = [
            roles["described"].get(name, f"a detector of the authors' own ({name})")
            for name in methods["method"].unique()
            if name in ran
        ]
        detectors = (given.get("detector") for given in self.run["settings"]["methods"].values())
        tolerance = across(about["same_fire_years"] for about in self.run["records"].values())
        paragraph = [
            *record_sections.methods(self.result),
            f"Fire episodes were identified with jaxchar {self.run['versions']['jaxchar']}, by "
            f"{in_a_row(described)}.",
            *filter(None, detectors),
            "Episodes from different methods were paired, one to one, if they lay within "
            f"{tolerance} years.",
            f"We repeated {in_a_row(roles['dependent'])} on copies of each record: its two halves "
            "when each piece is assigned to one at random, its samples merged in pairs in both "
            "ways, and its upper and its lower 60%.",
            self._rule(),
            "The index follows Kelly et al. (2011).",
        ]
        return [paragraph]


def _lists(method: str, listed_by: str) -> bool:
    return f"; {method}; " in f"; {listed_by}; "


def _listed_by(episodes: pd.DataFrame, method: str) -> pd.Series:
    return episodes["listed_by"].map(lambda names: _lists(method, names)).astype(bool)


def _plot_bars(episodes: pd.DataFrame, names: dict[str, str], ax: Axes) -> None:
    every = [(f"p_{method}", _listed_by(episodes, method)) for method in names]
    for row, (column, is_listed) in enumerate([*every, ("kept", episodes["kept"] >= 0)]):
        colours = np.where(is_listed, np.where(episodes["robust"], VERMILION, BLUE), GREY).tolist()
        ax.axhline(-row, color=GREY, linewidth=0.4)
        ax.vlines(episodes["age"], -row, _BAR * episodes[column] - row, colours, linewidth=1.3)
    shortened = [name[:24] for name in names.values()]
    labels, style = drawing.lettered(shortened, ["Your own"] * len(names))
    ax.set_yticks(_BAR / 2 - np.arange(len(names) + 1), [*labels, "Copies"], **style)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-len(names) - 0.1, 1)
