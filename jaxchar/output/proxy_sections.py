"""Other proxies in a report: beside the charcoal, and about the events."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.output import char_plots, drawing, region_plots
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREY, VERMILION, Exhibit
from jaxchar.output.sections import Listing, Section
from jaxchar.output.sentences import Row, across, bounded, counted, number, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVEL = 0.05
_MOST_BESIDE, _MOST_EPOCHS, _MOST_SAID, _LONGEST_TITLE = 7, 9, 6, 34
_TESTS = {"charcoal": "charcoal", "frequency": "fire frequency", "epochs": "epochs"}


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {significant(value)}"


class ProxySections:
    """Those of one record or, with None, of a region. `by` names a fire's probability."""

    def __init__(self, result: Findings, record: str | None, by: str = "") -> None:
        self.result, self.record, self._by = result, record, by
        self.about = (result.run["records"][record] if record else result.run).get("proxies", {})

    def _table(self, name: str) -> pd.DataFrame:
        if self.record:
            return drawing.rows(self.result, name, self.record)
        return self.result.tables[name]

    def _drawn(self, table: str, most: int) -> list[str]:
        """In the file's order. Of too many, those with the least p."""
        names = list(self._table(table)["proxy"].unique())
        least = self._table("proxy_tests").groupby("proxy")["p_value"].min()
        kept = sorted(names, key=lambda name: least.get(name, 1))[:most]
        return [name for name in names if name in kept]

    def sections(self) -> list[Section]:
        if not self.about or self._table("proxy_values").empty:
            return []
        tests, series = self._table("proxy_tests"), self._table("proxy_values")["proxy"].nunique()
        standing = tests[tests["p_adjusted"] <= _LEVEL].sort_values("p_value", kind="stable")
        text = [
            f"Other proxies: {counted(len(tests), 'test')} of {series:,} series. At the 5% level, "
            f"{(tests['p_value'] <= _LEVEL).sum():,} would pass if each stood alone, and "
            f"{len(standing):,} after allowing for their number.",
            *map(self._finding, standing[:_MOST_SAID].to_dict("records")),
        ]
        cells = [
            (
                row["proxy"],
                _TESTS[row["test"]],
                number(row["n"]),
                bounded(row, "r", 2),
                number(row["r_by_chance"], 2),
                number(row["lag"]),
                *(significant(row[name]) for name in ("response", "p_value", "p_adjusted")),
            )
            for row in tests.to_dict("records")
        ]
        heads = ("Series", "Against", "Steps or events", "r (95%)", "r by chance", "Lag, yr")
        legend = (
            "The bounds of r hold the doubt about fires and ages. Two unrelated series this smooth "
            "pass r by chance, either way, 1 time in 20. For epochs, the lag is that of the "
            "greatest response, and p allows for all the lags. A link need not be a cause."
        )
        listing = Listing("proxy_tests", (*heads, "Response", "p", "p, adjusted"), cells, legend, 2)
        exhibits = [self._beside(series), *self._epochs()]
        notes = [note for note in self.about.get("notes", ()) if note.level == "info"]
        return [Section("Other proxies", text, exhibits, [listing], notes)]

    def _finding(self, row: Row) -> str:
        p = f"adjusted {_p(row['p_adjusted'])}"
        if row["test"] != "epochs":
            way = "rises with" if row["r"] > 0 else "falls with more"
            return f"{row['proxy']} {way} {_TESTS[row['test']]} (r = {row['r']:.2f}; {p})."
        when = f"{abs(row['lag']):,g} years {'after' if row['lag'] > 0 else 'before'}"
        return (
            f"{row['proxy']} lies {significant(abs(row['response']))} "
            f"{'above' if row['response'] > 0 else 'below'} its trend "
            f"{when if row['lag'] else 'at'} the {number(row['n'])} "
            f"{'dates' if self.about['dates'] else 'episodes'} ({p})."
        )

    def _plot_charcoal(self, ax: Axes) -> Axes:
        if self.record:
            return char_plots.plot_marked_char(self.result, self.record, ax, self._by)
        if "regional_charcoal" in self.result.tables:
            return region_plots.plot_regional(self.result, ax, "charcoal")
        return region_plots.plot_composite(self.result, ax)

    def _beside(self, series: int) -> Exhibit:
        names, table = self._drawn("proxy_values", _MOST_BESIDE), self._table("proxy_values")

        def fill(figure: Figure) -> None:
            ratios = [2.0, *[1.0] * len(names)]
            first, *axes = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
            self._plot_charcoal(first).label_outer()
            for place, (name, ax) in enumerate(zip(names, axes, strict=True), 1):
                values = table[table["proxy"] == name]
                for age in self.about["dates"] or ():
                    ax.axvline(age, color=VERMILION, linewidth=0.5, alpha=0.6)
                drawing.axes_or_new(ax).plot(values["age"], values["value"], color=BLUE, lw=0.7)
                _set_title(ax, name, place, 3 * _LONGEST_TITLE)
            axes[-1].set_xlabel("Age (cal yr BP)")

        caption = "The charcoal, and below it each series in its own units."
        if self.about["dates"]:
            caption += " Lines mark the dates that were given."
        if series > len(names):
            caption += f" Of {series:,}, these have the least p."
        return Exhibit("proxies", caption, 2.6 + 0.9 * len(names), fill)

    def _epochs(self) -> list[Exhibit]:
        if not (names := self._drawn("proxy_epochs", _MOST_EPOCHS)):
            return []
        table, columns = self._table("proxy_epochs"), 2 if len(names) == 4 else min(len(names), 3)
        rows = -(-len(names) // columns)

        def fill(figure: Figure) -> None:
            for place, name in enumerate(names, 1):
                ax = drawing.axes_or_new(figure.add_subplot(rows, columns, place))
                _plot_epochs(ax, table[table["proxy"] == name])
                _set_title(ax, name, place, _LONGEST_TITLE)
                ax.set_ylabel("" if (place - 1) % columns else "Less its trend")
            entries = figure.axes[0].get_legend_handles_labels()
            style: dict[str, Any] = {"frameon": False, "fontsize": "small", "ncols": columns + 1}
            figure.legend(*entries, loc="outside upper center", **style)

        caption = (
            f"Each series' mean about the {'dates given' if self.about['dates'] else 'episodes'}. "
            "About random dates, one lag stays in the grey band 95% of the time, and all the lags "
            "together between the dashed lines."
        )
        width = drawing.TWO_COLUMNS if columns > 1 else drawing.ONE_COLUMN
        return [Exhibit("proxy_epochs", caption, 2.0 * rows + 0.4, fill, width)]


def _set_title(ax: Axes, name: str, place: int, longest: int) -> None:
    [text], style = drawing.lettered([name], [f"Series {place}"])
    ax.set_title(text if len(text) <= longest else f"{text[: longest - 1]}…", loc="left", **style)


def _plot_epochs(ax: Axes, table: pd.DataFrame) -> None:
    lag, band = table["lag"], (table["pointwise_lower"], table["pointwise_upper"])
    ax.fill_between(lag, *band, color=GREY, alpha=0.5, linewidth=0, label="Chance, at one lag")
    for end, label in (("lower", "Chance, at any lag"), ("upper", None)):
        ax.plot(lag, table[f"simultaneous_{end}"], "--", color=DARK_GREY, lw=0.7, label=label)
    drawing.banded_line(ax, lag, table, drawing.bounds_of("response"), BLUE, label="Mean, 95% band")
    ax.axvline(0, color=BLACK, linewidth=0.5)
    ax.set(xlabel="Years after the event", xlim=(lag.min(), lag.max()))


def methods(result: Findings) -> list[str]:
    parts = (result.run, *result.run["records"].values())
    every = [about["proxies"] for about in parts if "proxies" in about]
    if not every or (tests := result.tables["proxy_tests"]).empty:
        return []
    steps = f"steps of {across(tests['step'].agg(['min', 'max']), ',g')} years"
    if any(about["by_depth"] for about in every):
        steps += ", matching by depth those from the same core"
    text = [
        f"We set {tests['proxy'].nunique():,} other series beside the charcoal, on {steps}. Rank "
        "correlations were averaged over the draws of fires and ages, and tested against "
        f"{every[0]['surrogates']:,} surrogates that keep both series' spectra, made by giving "
        "their cosine coefficients random signs."
    ]
    if (tests["test"] == "epochs").any():
        windows = [years for about in every for years in about["trend_years"]]
        trend = f"a {across(windows, ',g')}-year robust lowess" if any(windows) else "its mean"
        text.append(
            f"Each series, less {trend}, was superposed about "
            f"{'given dates' if every[0]['dates'] else 'the episodes'}. The null moved these to "
            "random dates in blocks, and the test was of the greatest departure at any lag."
        )
    return [*text, "P values were adjusted for the number of tests (Holm 1979)."]
