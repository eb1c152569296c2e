"""The spline model's results in words, and its own figures."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxchar.methods.spline import plots
from jaxchar.presentation.exhibits import Exhibit, stacked
from jaxchar.presentation.presenter import Presenter

_MOSTLY_PRIOR, _NOT_RULED_OUT = 0.6, 0.1
_CRITERIA = {
    "log_score": "log predictive density, leaving the middle of the grid only on evidence,",
    "squared_loss": "posterior predictive loss",
}
_COUNTS = {"poisson": "Poisson", "negbin": "negative binomial, with a learnt dispersion"}


class ChainsPresenter(Presenter):
    """For a method that samples a spline background with chains."""

    template = "methods/spline/report.html"

    def computation(self, row: Mapping[Any, Any]) -> str:
        verdict = "Converged" if row["converged"] else "NOT converged"
        return f"{verdict}: worst R-hat {row['rhat_max']:.3f}, least ESS {row['ess_min']:,.0f}."

    def background(self, record: str) -> str:
        about = self.about(record)
        own, knots = about["background"], self.run.get("network", about["background"])["knots"]
        return (
            f"The log background was a natural cubic spline with {knots} knots and σ²_b = "
            f"{own['penalty']:.3g} on the record's unit time axis (a smoothness of "
            f"{own['smoothness_years']:,.0f} years). Intensities are in {about['intensity_unit']}."
        )

    def sampling(self, record: str) -> str:
        about, run = self.about(record), self.run
        return (
            f"{about['chains']} chains ran for {about['sweeps']:,} sweeps each, warm-up included, "
            f"and kept {about['draws']} draws each (seed {run['seed']}, "
            f"{self.settings['precision']}, {run['device']['platform'].upper()})."
        )


class SplinePresenter(ChainsPresenter):
    def meaning(self) -> str:
        return (
            "The “probability of fire” is the foreground's share of the charcoal, not a calibrated "
            "probability. This FRI counts peaks, so it runs long where fires are close, and its "
            "interval takes every peak for one local fire. The pulses model allows for both."
        )

    def methods(self, record: str) -> list[str]:
        """Results of version 0.1 do not name their choices, so those stand as the defaults."""
        settings, about, preset = self.settings, self.about(record), self.settings["preset"]
        foreground, likelihood = about["foreground"], about.get("likelihood", "poisson")
        threshold = self.result.tables["summary"].set_index("record").loc[record, "threshold"]
        kind = "network" if "network" in self.run else "single-lake"
        choices = f"the preset {preset}" if preset else "jaxchar's general defaults"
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
            self.background(record),
            f"The log foreground had {foreground['knots']} knots, about "
            f"{foreground['years_per_knot']:,.0f} years apart, and σ²_f = "
            f"{foreground['penalty']:.3g}.",
            f"The penalties were {'set by hand' if settings['penalties'] else searched}.",
            f"A fire is a run of samples whose probability of fire exceeds {threshold:.2f}, dated "
            f"at its {about.get('fires_dated_at', 'oldest sample')}; the threshold was {picked}.",
            f"{self.intervals_prior(record)}{origin}.",
            self.sampling(record),
        ]

    def regional_findings(self) -> list[str]:
        region = self.result.tables["region"].set_index("quantity")
        return [_range_finding(self.run["network"], *region.loc["effective_range_km"])]

    def interval_panels(self) -> list[tuple[Callable, str]]:
        return [
            *super().interval_panels(),
            (plots.plot_thresholds, "The FRI's sensitivity to the threshold,"),
            (
                plots.plot_penalties,
                "and to the penalties (fitted to three quarters of the samples).",
            ),
        ]

    def regional_exhibits(self) -> Iterator[Exhibit]:
        def fill(figure: Any) -> None:
            panels: list[Callable] = [plots.plot_regional_background, plots.plot_record_count]
            stacked(figure, panels, self.result, height_ratios=(4, 1))

        if "network" in self.run:
            caption = (
                "Background charcoal (posterior medians). A lake's line is dotted where it has "
                "no samples."
            )
            yield Exhibit("regional_background", caption, 5.5, fill)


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
