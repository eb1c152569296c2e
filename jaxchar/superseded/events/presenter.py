"""The events model's results in words."""

from jaxchar.methods.spline.presenter import ChainsPresenter


class EventsPresenter(ChainsPresenter):
    remark = "The events model is superseded: --model pulses holds better on real cores."

    def meaning(self) -> str:
        return (
            "The probability of fire is the model's probability that a sample holds a local fire. "
            "Local fires are told from distant ones by size alone."
        )

    def methods(self) -> list[str]:
        return [
            "using its events model, which extends Itter et al. (2017): fires are discrete events, "
            "spread by a learnt mixing and delay kernel, and counts are negative binomial. "
            "Local fires are told from distant ones by their size alone.",
            self.background(),
            "The mean fire return interval is the inverse of the rate of local events, with an "
            "inverse-gamma({:g}, {:g}) prior.".format(*self.records[0]["fri_prior"]),
        ]
