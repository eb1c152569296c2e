"""The spline model's results in words, and its own figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import BLUE, FRI, FRI_LABEL, GREEN, GREY, VERMILION, Exhibit, rows
from jaxchar.output.presenter import Presenter
from jaxchar.output.sentences import Row, across

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOSTLY_PRIOR, _NOT_RULED_OUT = 0.6, 0.1
_CRITERIA = {
    "log_score": "log predictive density (ties going to the middle of the grid)",
    "squared_loss": "posterior predictive loss",
}
_COUNTS = {"poisson": "Poisson", "negbin": "negative binomial, with a learnt dispersion"}


def plot_thresholds(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI at each threshold."""
    table = rows(result, "thresholds", record).dropna(subset="mean_fri")
    ax = drawing.axes_or_new(ax)
    ax.set(xlabel="Threshold", ylabel=FRI_LABEL)
    if table.empty:
        return drawing.say_empty(ax, "No threshold gives an FRI")
    chosen = table[table["chosen"].astype(bool)]
    drawing.error_bars(ax, table["threshold"], table, FRI, GREY)
    drawing.error_bars(ax, chosen["threshold"], chosen, FRI, VERMILION, marker="D", label="Used")
    drawing.fri_axis(ax, table["fri_lower"].min(), table["fri_upper"].max())
    drawing.legend_above(ax)
    return ax


def plot_penalties(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI in each cell of the penalty search, which fits three quarters of the samples."""
    ax, table = drawing.axes_or_new(ax), rows(result, "penalties", record)
    ax.set(xlabel="Foreground penalty", ylabel=FRI_LABEL)
    if table["mean_fri"].isna().all():
        reason = drawing.NO_FRI if len(table) else "No penalty search"
        return drawing.say_empty(ax, reason, xticks=[])
    for number, (_, line) in enumerate(table.groupby("sigma2_b")):
        label = None if number else "Each background penalty"
        ax.plot(line["sigma2_f"], line["mean_fri"], ".-", color=GREEN, linewidth=0.8, label=label)
    chosen = table[table["chosen"].astype(bool)]
    ax.plot(chosen["sigma2_f"], chosen["mean_fri"], "D", color=VERMILION, label="Used")
    ax.set_ylim(0, 1.5 * table["mean_fri"].max())
    drawing.log_axis(ax.xaxis, _as_typed)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _as_typed(penalty: float) -> str:
    """As `--penalties` takes it: 3e8."""
    return np.format_float_scientific(penalty, 2, trim="-", exp_digits=1).replace("+", "")


def plot_regional_background(result: Findings, ax: Axes | None = None) -> Axes:
    """Each lake's background, dotted where it has no samples, under the two regional curves."""
    region, ax = drawing.network_table(result, "regional_background"), drawing.axes_or_new(ax)
    lakes = result.tables["backgrounds"]
    for number, (_, lake) in enumerate(lakes.groupby("record")):
        ax.plot(lake["age"], lake["background"], ":", color=GREY, linewidth=0.5)
        seen = lake["background"].where(lake["observed"])
        label = None if number else "Lakes"
        ax.plot(lake["age"], seen, color="#808080", linewidth=0.7, label=label)
    # Its level is as unsure as the lakes' are unlike, so a filled band would hide them.
    ax.plot(region["age"], region["background"], color=BLUE, label="Model's regional mean, 95%")
    ax.plot(region["age"], region[["lower", "upper"]], "--", color=BLUE, linewidth=0.6)
    ax.plot(region["age"], region["loess"], color=VERMILION, lw=2.2, label="Loess, span 0.15")
    seen, unit = lakes["background"][lakes["observed"]], drawing.intensity_unit(result, None)
    drawing.log_axis(ax.yaxis)
    ax.set(ylim=(seen.min() / 2, seen.max() * 2), ylabel=f"Background ({unit})")
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    drawing.legend_above(ax)
    return ax


def plot_record_count(result: Findings, ax: Axes | None = None) -> Axes:
    """The number of records through time."""
    region, ax = drawing.network_table(result, "regional_background"), drawing.axes_or_new(ax)
    ax.fill_between(region["age"], region["n_records"], step="mid", color=GREY, linewidth=0)
    ax.set(ylabel="Records", ylim=(0, None))
    ax.locator_params(axis="y", integer=True, nbins=3)
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    return ax


class SplinePresenter(Presenter):
    template = "spline.html"
    probability_means = "the share of the draws in which its peak is an episode"

    def meaning(self) -> str:
        return (
            "The model parts the charcoal into a smooth background and a spiky foreground. The "
            "“probability of fire” is the foreground's share, not a calibrated probability."
        )

    def computation(self, row: Row) -> str:
        verdict = "Converged" if row["converged"] else "NOT converged"
        return f"{verdict}: worst R-hat {row['rhat_max']:.3f}, least ESS {row['ess_min']:,.0f}."

    def sampling(self) -> str:
        chains, sweeps, draws = (
            across(about[name] for about in self.records) for name in ("chains", "sweeps", "draws")
        )
        summary = self.result.tables["summary"]
        return (
            f"{chains} chains of {sweeps} sweeps, warm-up included, each keeping {draws} draws; "
            f"worst R-hat {summary['rhat_max'].max():.3f}, "
            f"least ESS {summary['ess_min'].min():,.0f}"
        )

    def _across(self, part: str, name: str, form: str = ",.0f") -> str:
        return across((about[part][name] for about in self.records), form)

    def methods(self) -> list[str]:
        settings, about, preset = self.settings, self.records[0], self.settings["preset"]
        kind, knots = "single-lake", self._across("background", "knots")
        if "network" in self.run:
            kind, knots = "network", f"{self.run['network']['knots']:,}"
        choices = "that paper's own settings" if preset else "jaxchar's general defaults"
        searched = f"chosen by {_CRITERIA[about['criterion']]} on a held-out quarter of the samples"
        text = [
            f"using the {kind} Bayesian point-process model of Itter et al. (2017) with {choices}.",
            f"Counts were {_COUNTS.get(about['likelihood'], about['likelihood'])}.",
            f"The log background was a natural cubic spline with {knots} knots and a penalty "
            f"variance of {self._across('background', 'penalty', '.3g')} on the record's unit time "
            f"axis (a smoothness of {self._across('background', 'smoothness_years')} years).",
            f"Intensities are in {drawing.intensity_unit(self.result, None)}.",
            f"The log foreground had {self._across('foreground', 'knots')} knots, about "
            f"{self._across('foreground', 'years_per_knot')} years apart, and a penalty variance "
            f"of {self._across('foreground', 'penalty', '.3g')}.",
            f"The penalties were {'set by hand' if settings['penalties'] else searched}.",
            "The probability of fire is the foreground's share of the intensity. The foreground is "
            "taken to come from local fires; the model sets no distance for them.",
            *(self._evidence() if "evidence" in about else self._runs()),
        ]
        prior = self.intervals_prior()
        if preset == "itter2017" and not settings["fri_prior"]:
            prior += ", inferred from the paper’s Table 1, which does not publish it"
        return [*text, f"{prior}."]

    def _evidence(self) -> list[str]:
        about, threshold = self.records[0], self.result.tables["summary"]["threshold"].iloc[0]
        parted = f", parted where the foreground dips by a factor of {about['dip'] or 0:g}"
        rule = about["evidence"]
        text = [
            f"Fire was taken to be rare: every {about['years_of_fire']:g} years of it lowered the "
            "log prior by one.",
            f"An episode is a run of samples whose mean probability of fire exceeds {threshold:g}"
            f"{parted if about['dip'] else ''}, whose charcoal over the background is at least "
            f"{rule['pieces']:g} pieces and {rule['years']:g} years of the mean charcoal nearby "
            f"(a Gaussian window with an sd of {rule['nearby_years']:g} years). It is dated at its "
            "sample of greatest CHAR.",
            "The list was checked against 48 threshold analyses (Higuera et al. 2010).",
        ]
        if any(record["measure"] != "count" for record in self.records):
            text.append(
                "Amounts other than counts were divided into equivalent pieces, such that counting "
                "explains a third of the variance between neighbouring samples."
            )
        return text

    def _runs(self) -> list[str]:
        about, threshold = (
            self.records[0],
            across(self.result.tables["summary"]["threshold"], ".2f"),
        )
        picked = "the one that gave the least coefficient of variation of the mean FRI"
        if about["threshold_rule"] == "fixed":
            picked = "fixed beforehand"
        text = [
            f"A fire is a run of samples whose probability of fire exceeds {threshold}, dated "
            f"at its oldest sample; the threshold was {picked}."
        ]
        if dip := about["dip"]:
            text.append(
                f"A run was parted wherever the fitted intensity dips by a factor of {dip:g}."
            )
        return text

    def pooling(self) -> str:
        network = self.run["network"]
        covariance = "a covariance function of the authors' own"
        if network["covariance"].startswith("exponential"):
            covariance = "an exponential covariance"
        shortest, longest = network["range_bounds_km"]
        return (
            f"The lakes' backgrounds were fitted jointly, on cells of {network['cell_years']:.1f} "
            f"years, with {covariance}. Its prior was uniform in the {network['prior_uniform_in']}"
            f", between effective ranges of {shortest:.1f} and {longest:.1f} km. "
        ) + super().pooling()

    def regional_findings(self) -> list[str]:
        region = self.result.tables["region"].set_index("quantity")
        reach = _range_finding(self.run["network"], *region.loc["effective_range_km"])
        return [*super().regional_findings(), reach]

    def interval_panels(self) -> list[tuple[Callable, str]]:
        thresholds = "The FRI at other thresholds for the probability of fire."
        search = "The FRI with other spline penalties, fitted to three quarters of the samples."
        return [*super().interval_panels(), (plot_thresholds, thresholds), (plot_penalties, search)]

    def regional_exhibits(self) -> Iterator[Exhibit]:
        def fill(figure: Figure) -> None:
            plots = (plot_regional_background, plot_record_count)
            drawing.stacked(figure, plots, self.result, height_ratios=(4, 1))

        caption = (
            "(a) Each lake's background, dotted where it has no samples and may leave the "
            "panel; the regional mean, with dashed 95% bounds. (b) The number of records."
        )
        yield Exhibit("regional_background", caption, 4.4, fill)


def _range_finding(network: Mapping[str, Any], mean: float, lower: float, upper: float) -> str:
    learnt = network["range_information"]
    if learnt["overlap"] > _MOSTLY_PRIOR:
        return (
            "These data say little of how far backgrounds are correlated: the range is much as "
            "its prior, {:.1f} to {:.1f} km, left it.".format(*network["range_bounds_km"])
        )
    if learnt["at_shortest"] > _NOT_RULED_OUT:
        text = (
            "The data do not show that backgrounds are correlated in space; any range is "
            f"probably under {upper:.1f} km"
        )
    else:
        text = (
            f"Backgrounds are correlated over about {mean:.1f} km (95% interval {lower:.1f} to "
            f"{upper:.1f})"
        )
    caveat = ", though that depends on the order of the lakes in the prior"
    return f"{text}{'' if network['order_free'] else caveat}."
