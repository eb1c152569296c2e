"""Which words and figures a result of the pulses model gets."""

from typing import Any

from jaxchar.methods.pulses.plots import PulseFigures


class PulsesPresenter(PulseFigures):
    template = "methods/pulses/report.html"
    probability_means = "the rule's probability that a fire within 500 m made the peak"

    @property
    def rule(self) -> dict[str, Any]:
        return self.records[0]["rule"]

    def equation(self) -> str:
        return (
            "logit p = {constant:.2f} + {size:.2f} ln((size + 2) / max(years in a sample, 25)) + "
            "{contrast:.2f} ln(min(contrast, 12) + 0.5) + {support:.2f} support"
        ).format(**self.rule["weights"])

    def meaning(self) -> str:
        return (
            "A rule of three terms gives each pulse of charcoal a probability, and those at "
            f"{self.rule['listed_probability']:g} or more are the episodes."
        )

    def methods(self) -> list[str]:
        text = [
            "using its pulses model, which extends Itter et al. (2017): a hidden Markov model of "
            "lognormal pulses of charcoal over a drifting background, with negative binomial "
            "counts and no interpolation. Its parameters were pooled over 26 published cores, "
            "except for the scatter of the counts.",
            *["Amounts other than counts were modelled as sums over such counts of pieces."]
            * any(about["measure"] != "count" for about in self.records),
            f"Each pulse was given a probability by the rule {self.equation()}. Size is its "
            "charcoal in years of the mean charcoal nearby; contrast is its pieces over the "
            "standard deviation of the background's; and support is the share of 48 threshold "
            "analyses (Higuera et al. 2010) that have the peak. The weights were fitted to fires "
            f"within 500 m of {self.rule['records']:,} simulated lakes.",
            f"Pulses with a probability of {self.rule['listed_probability']:g} or more were taken "
            "as fire episodes, and dated where their charcoal is greatest.",
        ]
        if known := len(self.result.tables["known_fires"]):
            since, metres = self.settings["complete_since"], self.settings["local_metres"]
            text.append(
                f"The pulses were matched to {known} known fire{'s' * (known > 1)}"
                + ("" if metres is None else f" within {metres:g} m")
                + ("." if since is None else f", taken as complete since {since:g} cal yr BP.")
            )
        return [*text, f"{self.intervals_prior()}."]

    def page(self) -> dict[str, Any]:
        return {"equation": self.equation()}
