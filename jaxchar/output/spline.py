"""The spline model's results in words, and its own figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import (
    BLUE,
    FRI_LABEL,
    GREEN,
    GREY,
    VERMILION,
    Exhibit,
    network_table,
    rows,
    stacked,
    unit_label,
)
from jaxchar.output.lake_plots import FRI, NO_FRI
from jaxchar.output.presenter import Presenter, across

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOSTLY_PRIOR, _NOT_RULED_OUT = 0.6, 0.1
_CRITERIA = {
    "log_score": "log predictive density (ties going to the middle of the grid)",
    "squared_loss": "posterior predictive loss",
}
_COUNTS = {"poisson": "Poisson", "negbin": "negative binomial, with a learnt dispersion"}


def plot_thresholds(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI at each threshold."""
    ax, table = (
        drawing.axes_or_new(ax),
        rows(result, "thresholds", record).dropna(subset="mean_fri"),
    )
    ax.set(xlabel="Threshold", ylabel=FRI_LABEL)
    if table.empty:
        drawing.say_empty(ax, "No threshold gives an FRI")
        return ax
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
        drawing.say_empty(ax, NO_FRI if len(table) else "No penalty search")
        ax.set_xticks([])
        return ax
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
    ax, region = drawing.axes_or_new(ax), network_table(result, "regional_background")
    lakes = result.tables["backgrounds"]
    for number, (_, lake) in enumerate(lakes.groupby("record")):
        ax.plot(lake["age"], lake["background"], ":", color=GREY, linewidth=0.5)
        seen = lake["background"].where(lake["observed"])
        ax.plot(
            lake["age"], seen, color="#808080", linewidth=0.7, label=None if number else "Lakes"
        )
    # Its level is as unsure as the lakes' are unlike, so a filled band would hide them.
    ax.plot(region["age"], region["background"], color=BLUE, label="Model's regional mean, 95%")
    ax.plot(region["age"], region[["lower", "upper"]], "--", color=BLUE, linewidth=0.6)
    ax.plot(
        region["age"], region["loess"], color=VERMILION, linewidth=2.2, label="Loess, span 0.15"
    )
    seen = lakes["background"][lakes["observed"]]
    unit = next(iter(result.run["records"].values()))["intensity_unit"]
    drawing.log_axis(ax.yaxis)
    ax.set(ylim=(seen.min() / 2, seen.max() * 2), ylabel=f"Background ({drawing.unit_label(unit)})")
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    drawing.legend_above(ax)
    return ax


def plot_record_count(result: Findings, ax: Axes | None = None) -> Axes:
    """The number of records through time."""
    ax, region = drawing.axes_or_new(ax), network_table(result, "regional_background")
    ax.fill_between(region["age"], region["n_records"], step="mid", color=GREY, linewidth=0)
    ax.set(ylabel="Records", ylim=(0, None))
    ax.locator_params(axis="y", integer=True, nbins=3)
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    return ax


class ChainsPresenter(Presenter):
    """For a method that samples a spline background with chains."""

    template = "output/templates/spline.html"

    def computation(self, row: Mapping[Any, Any]) -> str:
        verdict = "Converged" if row["converged"] else "NOT converged"
        return f"{verdict}: worst R-hat {row['rhat_max']:.3f}, least ESS {row['ess_min']:,.0f}."

    def background(self) -> str:
        own = [about["background"] for about in self.records]
        knots = across(self.run.get("network", one)["knots"] for one in own)
        return (
            f"The log background was a natural cubic spline with {knots} knots and a penalty "
            f"variance of {across((one['penalty'] for one in own), '.3g')} on the record's "
            f"unit time axis (a smoothness of {across(one['smoothness_years'] for one in own)} "
            f"years). Intensities are in {unit_label(self.records[0]['intensity_unit'])}."
        )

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

    def pooling(self) -> str:
        network = self.run["network"]
        is_usual = network["covariance"].startswith("exponential")
        return (
            "The lakes' backgrounds were fitted jointly, on cells of {cell_years:.1f} years, with "
            "{}. Its prior was uniform in the {}, between "
            "effective ranges of {:.1f} and {:.1f} km. ".format(
                "an exponential covariance"
                if is_usual
                else "a covariance function of the authors' own",
                network.get("prior_uniform_in", "decay"),
                *network["range_bounds_km"],
                **network,
            )
        ) + super().pooling()


class SplinePresenter(ChainsPresenter):
    def meaning(self) -> str:
        if self.has_episodes:
            return (
                "The model parts the charcoal into a smooth background and a spiky foreground. The "
                "“probability of fire” is the foreground's share, not a calibrated probability."
            )
        return (
            "The model parts the charcoal into a smooth background and a spiky foreground. The "
            "“probability of fire” is the foreground's share, not a calibrated probability. The "
            "mean fire return interval (FRI) counts peaks, so it runs long where fires are close, "
            "and it takes every peak for one local fire. The pulses model allows for both."
        )

    def methods(self) -> list[str]:
        """Results of version 0.1 do not name their choices, so those stand as the defaults."""
        settings, about, preset = self.settings, self.records[0], self.settings["preset"]
        likelihood = about.get("likelihood", "poisson")
        knots, apart, penalty = (
            across((one["foreground"][name] for one in self.records), form)
            for name, form in (("knots", ","), ("years_per_knot", ",.0f"), ("penalty", ".3g"))
        )
        threshold = across(self.result.tables["summary"]["threshold"], ".2f")
        kind = "network" if "network" in self.run else "single-lake"
        choices = "that paper's own settings" if preset else "jaxchar's general defaults"
        criterion = _CRITERIA[about.get("criterion", "squared_loss")]
        searched = f"chosen by {criterion} on a held-out quarter of the samples"
        picked = (
            "fixed beforehand"
            if settings["threshold"] or about.get("threshold_rule") == "fixed"
            else "the one that gave the least coefficient of variation of the mean FRI"
        )
        is_inferred = preset == "itter2017" and not settings["fri_prior"]
        origin = ", inferred from the paper’s Table 1, which does not publish it" * is_inferred
        return [
            f"using the {kind} Bayesian point-process model of Itter et al. (2017) with {choices}.",
            f"Counts were {_COUNTS.get(likelihood, likelihood)}.",
            self.background(),
            f"The log foreground had {knots} knots, about {apart} years apart, "
            f"and a penalty variance of {penalty}.",
            f"The penalties were {'set by hand' if settings['penalties'] else searched}.",
            "The probability of fire is the foreground's share of the intensity. The foreground is "
            "taken to come from local fires; the model sets no distance for them.",
            f"A fire is a run of samples whose probability of fire exceeds {threshold}, dated "
            f"at its {about.get('fires_dated_at', 'oldest sample')}; the threshold was {picked}.",
            *(
                f"A run was parted wherever the fitted intensity dips by a factor of {dip:g}."
                for dip in filter(None, [about.get("dip")])
            ),
            f"{self.intervals_prior()}{origin}.",
        ]

    def regional_findings(self) -> list[str]:
        region = self.result.tables["region"].set_index("quantity")
        own = _range_finding(self.run["network"], *region.loc["effective_range_km"])
        return [*super().regional_findings(), own]

    def interval_panels(self) -> list[tuple[Callable, str]]:
        return [
            *super().interval_panels(),
            (plot_thresholds, "The FRI at other thresholds for the probability of fire."),
            (
                plot_penalties,
                "The FRI with other spline penalties, fitted to three quarters of the samples.",
            ),
        ]

    def regional_exhibits(self) -> Iterator[Exhibit]:
        def fill(figure: Any) -> None:
            panels: list[Callable] = [plot_regional_background, plot_record_count]
            stacked(figure, panels, self.result, height_ratios=(4, 1))

        yield from super().regional_exhibits()
        if "network" in self.run:
            caption = (
                "(a) Each lake's background, dotted where it has no samples and may leave the "
                "panel; the regional mean, with dashed 95% bounds. (b) The number of records."
            )
            yield Exhibit("regional_background", caption, 4.4, fill)


def _range_finding(network: Mapping[str, Any], mean: float, lower: float, upper: float) -> str:
    learnt = network.get("range_information", {"overlap": 0, "at_shortest": 0})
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
    return f"{text}{'' if network.get('order_free') else caveat}."
