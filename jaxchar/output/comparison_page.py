"""The report of a comparison: which fires to trust, and what a lab can spare."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.output import comparison_plots, record_sections, sentences
from jaxchar.output.comparison_plots import listed_by
from jaxchar.output.drawing import rows, title
from jaxchar.output.presenter import across
from jaxchar.output.sections import (
    Listing,
    Page,
    Section,
    Verdict,
    bounded,
    counted,
    in_a_row,
    number,
    warnings_of,
)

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
        robust, unsuited = (
            int(summary["n_robust"].sum()),
            int((~summary["suits_peak_analysis"]).sum()),
        )
        if len(summary) == 1 and unsuited:
            why = self.run["records"][summary["record"].iloc[0]]["why_not"]
            advice = (
                f"rely on no more than its {counted(robust, 'robust episode')}"
                if robust
                else "report its CHAR, and no single fire"
            )
            return Verdict(
                "caution" if robust else "bad",
                f"This core does not suit peak analysis: {why}. So {advice}.",
            )
        if not robust:
            return Verdict("bad", "No episode is robust: report the CHAR, and no single fire.")
        said = f"Rely on the {counted(robust, 'robust episode')}"
        if unsuited:
            return Verdict(
                "caution", f"{said}. {unsuited:,} of the cores do not suit peak analysis."
            )
        if self.warnings() or self.run["failures"]:
            return Verdict("caution", f"{said}, but read the warnings first.")
        return Verdict(
            "good", f"{said}. Any others depend on the method, the counting or the slicing."
        )

    def warnings(self) -> list[str]:
        records = self.run["records"]
        return [
            f"{title(self.result, name)}: " * (len(records) > 1) + warning
            for name in records
            for warning in warnings_of(self.result, name)
        ]

    def sections(self, record: str | None) -> list[Section]:
        if record is None:
            return [self._all_records()] if len(self.run["records"]) > 1 else []
        row, episodes = self._rows("summary", record).iloc[0], self._rows("episodes", record)
        said = (
            f"Of {counted(row['n_episodes'], 'fire episode')} that any method lists from "
            f"{sentences.span(row.to_dict())}, {row['n_robust'] or 'none'} "
            f"{'are' if row['n_robust'] > 1 else 'is'} robust."
        )
        figure = comparison_plots.evidence(self.result, record, self._names(record))
        notes = [n for n in self.run["records"][record]["notes"] if not n.startswith("Warning")]
        return [
            Section(
                "The episodes",
                [said, self.rule()],
                [figure],
                [self._episodes(record)] * bool(len(episodes)),
            ),
            Section(
                "The methods side by side",
                [self._agreement(record)],
                (),
                [self._side_by_side(record)],
            ),
            Section("For the lab", self._for_the_lab(record), (), self._copies(record)),
            *record_sections.sections(self.result, record),
            *[Section("How the record was read", notes=notes)] * bool(notes),
        ]

    def _all_records(self) -> Section:
        summary = self.tables["summary"]
        said = (
            f"In {counted(len(summary), 'record')}, {summary['n_robust'].sum():,} of the "
            f"{counted(summary['n_episodes'].sum(), 'episode')} that any method lists are robust."
        )
        each = [
            (
                *(title(self.result, row["record"]), number(row["age_bot"] - row["age_top"])),
                *(number(row["n_episodes"]), number(row["n_robust"])),
                *("yes" if row[name] else "NO" for name in ("suits_peak_analysis", "converged")),
            )
            for row in summary.to_dict("records")
        ]
        heads = (
            "Record",
            "Length, yr",
            "Episodes",
            "Robust",
            "Suits peak analysis",
            "Every method finished",
        )
        return Section("", [said], (), [Listing("summary", heads, each)])

    def rule(self) -> str:
        rule, (first, second) = self.run["rule"], self.run["roles"]["dependent"]
        return (
            f"An episode is robust if {first} and {second} both list it, {first} with a "
            f"probability of at least {rule['probability']:g}; at least {rule['kept']:.0%} of "
            "their lists for the altered copies keep it; and the signal-to-noise index is at least "
            f"{rule['sni']:g}, both there and over the whole record."
        )

    def _episodes(self, record: str) -> Listing:
        names = self._names(record)
        each = [
            (
                *(number(row["age"]), number(row["depth"], 1), "yes" if row["robust"] else "no"),
                *(
                    number(row[f"p_{m}"], 2) + " ✓" * (f"; {m}; " in f"; {row['listed_by']}; ")
                    for m in names
                ),
                *(number(row["kept"], 2), number(row["sni"], 1)),
            )
            for row in self._rows("episodes", record).to_dict("records")
        ]
        heads = (
            "Age, cal yr BP",
            "Depth, cm",
            "Robust",
            *names.values(),
            "Kept by copies",
            "Index",
        )
        note = "Each method's probability, ticked where it lists the episode. Their scales differ."
        return Listing("episodes", heads, each, note)

    def _agreement(self, record: str) -> str:
        episodes, names = self._rows("episodes", record), self._names(record)
        lists = pd.DataFrame({method: listed_by(episodes, method) for method in names})
        methods, dependent = self._rows("methods", record), self.run["roles"]["dependent"]
        said = []
        if len(names) > 1 and len(episodes):
            pairs = [
                f"{names[a]} and {names[b]} share {(lists[a] & lists[b]).sum():,}"
                for a, b in itertools.combinations(names, 2)
            ]
            said.append(
                f"Of the {len(episodes):,}, every method lists {lists.all(axis=1).sum():,}, and "
                f"only one lists {(lists.sum(axis=1) == 1).sum():,}"
                + f"; {', '.join(pairs)}" * (len(names) > 2)
                + "."
            )
        said += [
            "Agreement between {0} and {1} is not independent evidence, since the rule of {0} "
            "uses the support of {1}; and every method reads the same counts.".format(*dependent)
        ] * (set(dependent) <= names.keys())
        bounded_ = methods[methods["converged"]].dropna(subset=["fri_lower", "fri_upper"])
        if len(bounded_) > 1:
            overlap = bounded_["fri_lower"].max() <= bounded_["fri_upper"].min()
            said.append(
                f"Their mean intervals are {across(bounded_['mean_fri'])} years, and the 95% "
                f"intervals {'overlap' if overlap else 'do not all overlap, so report that range'}."
            )
        for row in methods[~methods["converged"]].to_dict("records"):
            said.append(
                f"The method {row['method']} {'failed' if row['reason'] else 'did not converge'}."
            )
        if skipped := [
            m for m in self.run["settings"]["methods"] if m not in set(methods["method"])
        ]:
            said.append(
                f"The {in_a_row(skipped)} model was not run, since it needs counts of pieces."
            )
        return " ".join(said)

    def _side_by_side(self, record: str) -> Listing:
        methods, names = self._rows("methods", record).to_dict("records"), self._names(record)
        zones, changes = self._rows("zones", record), self._rows("changes", record)

        def state(row: Mapping[Any, Any]) -> str:
            return "good" if row["converged"] else "FAILED" if row["reason"] else "NOT CONVERGED"

        def changed(method: str) -> str:
            own = changes[(changes["method"] == method) & (changes["probability"] >= LIKELY)]
            said = [
                f"{max(row['ratio'], 1 / row['ratio']):.1f} times "
                f"{'more' if row['ratio'] > 1 else 'less'} frequent since "
                f"{number(round(row['age'], -1))} (p = {min(row['probability'], 0.99):.2f})"
                for row in own.to_dict("records")
            ]
            return "; ".join(said) or ("none" if method in set(zones["method"]) else "–")

        each = [
            ("Computation", *map(state, methods)),
            ("Episodes", *(number(row["n_fires"]) for row in methods)),
            ("Mean FRI, yr (95%)", *(bounded(row, "mean_fri", 0, "fri") for row in methods)),
        ]
        for _, zone in zones.groupby("zone"):
            by_method = {
                row["method"]: bounded(row, "mean_fri", 0, "fri") for row in zone.to_dict("records")
            }
            label = f"FRI, {sentences.span(zone.iloc[0].to_dict())}"
            each.append((label, *(by_method.get(row["method"], "–") for row in methods)))
        each.append(("Likely changes, cal yr BP", *(changed(row["method"]) for row in methods)))
        note = "Without --zones, the record is halved. " * (not self.run["settings"]["zones"])
        heads = ("", *(names.get(row["method"], row["method"]) for row in methods))
        return Listing(
            "methods", heads, each, f"{note}See too zones.csv and changes.csv.", len(heads)
        )

    def _totals(self, record: str, *by: str) -> list[dict[Any, Any]]:
        sums = self._rows("copies", record).groupby(list(by), sort=False).sum(numeric_only=True)
        whole = sums["n_fires_in_record"].where(sums["n_fires_in_record"] > 0)
        sums = sums.assign(kept=sums["n_kept"] / whole, times=sums["n_fires"] / whole)
        return sums.reset_index().to_dict("records")

    def _for_the_lab(self, record: str) -> list[str]:
        row, why = self._rows("summary", record).iloc[0], self.run["records"][record]["why_not"]
        index = math.floor(10 * row["signal_to_noise"]) / 10
        said = [
            (
                f"This core does not suit peak analysis: {why}."
                if why
                else "This core suits peak analysis."
            )
            + f" Its signal-to-noise index is {index:.1f}, where "
            f"{self.run['rule']['sni']:g} is needed, and falls below that in "
            f"{row['share_of_low_signal']:.0%} of the samples."
        ]
        for own in self._totals(record, "copy"):
            if own["kept"] == own["kept"]:
                said.append(
                    f"{_COSTS[own['copy']]} would lose {1 - own['kept']:.0%} of the listed "
                    f"episodes, and list {own['times'] - own['kept']:.0%} as many others."
                )
        return said

    def _copies(self, record: str) -> list[Listing]:
        each = [
            (
                _COSTS[row["copy"]],
                row["method"],
                number(100 * row["kept"]),
                number(100 * row["times"]),
            )
            for row in self._totals(record, "copy", "method")
        ]
        heads = (
            "Copy",
            "Method",
            "Its episodes that are kept, %",
            "Number listed, % of the whole record's",
        )
        note = "Two copies of each kind. A shorter core is asked only about the ages that it has."
        return [Listing("copies", heads, each, note, 2)] * bool(each)

    def methods(self) -> list[str]:
        ran, records = (
            set(self.tables["methods"].dropna(subset="n_fires")["method"]),
            self.run["records"].values(),
        )
        described = {
            name: self.run["roles"]["described"].get(
                name, f"a detector of the authors' own ({name})"
            )
            for name in self.tables["methods"]["method"].unique()
            if name in ran
        }
        own = [settings.get("detector") for settings in self.run["settings"]["methods"].values()]
        sentences_ = [
            *record_sections.methods(self.result),
            f"Fire episodes were identified with jaxchar {self.run['versions']['jaxchar']}, by "
            f"{in_a_row(list(described.values()))}.",
            *filter(None, own),
            "Episodes from different methods were paired, one to one, if they lay within "
            f"{across(about['same_fire_years'] for about in records)} years.",
            "We repeated {} and {} on copies of each record: its two halves when each piece is "
            "assigned to one at random, its samples merged in pairs in both ways, and its upper "
            "and its lower 60%.".format(*self.run["roles"]["dependent"]),
            self.rule(),
            "The index follows Kelly et al. (2011).",
        ]
        return [" ".join(sentences_)]
