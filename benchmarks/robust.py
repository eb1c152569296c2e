"""`jaxchar compare`: how often its robust episodes are true, and what it costs."""

import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.commands import chopper_fits, in_turns


def scores(name, episodes):
    """`likeliest_true` is for as many episodes, taken by the probability of pulses alone."""
    true = scoring.ages_by_record(pd.read_csv(scoring.FOLDERS[name] / "true_fires.csv"))
    records, robust = scoring.records(name), episodes[episodes["robust"]]

    def share_true(some):
        listed = scoring.ages_by_record(some.sort_values("age"))
        return sum(scoring.matches(true[r.name], listed[r.name], r) for r in records) / len(some)

    return {
        "robust_share": len(robust) / len(episodes),
        "robust_true": share_true(robust),
        "others_true": share_true(episodes[~episodes["robust"]]),
        "likeliest_true": share_true(episodes.nlargest(len(robust), "p_pulses")),
    }


def compare_simulated(device):
    def episodes(name):
        return jaxchar.compare(scoring.records(name), device=device).tables["episodes"]

    noise = episodes("noise")
    measured = {name: scores(name, episodes(name)) for name in ("typical", "wide")}
    return measured | {"noise": {"robust": int(noise["robust"].sum()), "listed": len(noise)}}


def compare_cost(device):
    """Chopper, with the reports."""
    default, _ = chopper_fits(device)
    return in_turns({"fit": default, "compare": ("compare", *default[1:])})
