"""Results in words: the plain-language summary and the methods paragraph."""

import math
from collections.abc import Mapping
from typing import Any

from jaxchar.analysis.findings import Findings
from jaxchar.output import pulse_words

_MEANING = {
    "spline": (
        "The “probability of fire” is the foreground's share of the charcoal, not a calibrated "
        "probability. This FRI counts peaks, so it runs long where fires are close, and its "
        "interval takes every peak for one local fire. The pulses model allows for both."
    ),
    "events": (
        "The probability of fire is the model's probability that a sample holds a local fire. "
        "Local fires are told from distant ones by size alone."
    ),
}
_MOSTLY_PRIOR, _NOT_RULED_OUT = 0.6, 0.1
_MEASURED = {
    "count": "counts",
    "area": "areas",
    "concentration": "concentrations",
    "influx": "influxes",
}


def meaning(result: Findings) -> str:
    model = result.run["settings"]["model"]
    return pulse_words.meaning(result) if model == "pulses" else _MEANING[model]


def years(mean: float, lower: float, upper: float) -> str:
    return f"{mean:,.0f} years (95% interval {lower:,.0f} to {upper:,.0f})"


def finding(row: Mapping[Any, Any]) -> str:
    """One record's row of the summary table, as a sentence or two."""
    if row["model"] == "pulses":
        return pulse_words.finding(row)
    fires = {0: "No fire", 1: "One fire"}.get(row["n_fires"], f"{row['n_fires']} fires")
    text = f"{fires} found between {row['age_bot']:,.0f} and {row['age_top']:,.0f} cal yr BP. "
    if math.isnan(row["mean_fri"]):
        return text + "No fire return interval can be estimated."
    return text + (
        "The mean fire return interval is "
        f"{years(row['mean_fri'], row['fri_lower'], row['fri_upper'])}."
    )


def convergence(row: Mapping[Any, Any]) -> str:
    if row["model"] == "pulses":
        return f"Exact: {row['ess_min']:,.0f} independent draws."
    verdict = "Converged" if row["converged"] else "NOT converged"
    return f"{verdict}: worst R-hat {row['rhat_max']:.3f}, least ESS {row['ess_min']:,.0f}."


def not_begun(result: Findings) -> str:
    if not (names := result.run.get("not_begun")):
        return ""
    return (
        f"Warning: time ran out before {len(names):,} of the records, from {names[0]} on. Run the "
        "same command with --resume to carry on."
    )


def agreement(result: Findings, record: str) -> str | None:
    if (tolerance := result.run["records"][record].get("agreement_years")) is None:
        return None
    table = result.tables["agreement"]
    own = table[table["record"] == record]
    return (
        f"CharAnalysis lists {own['charanalysis_age'].count()} peaks and jaxchar "
        f"{own['age'].count()} fires; {own['agreed'].sum()} agree within {tolerance:.0f} years."
    )


def regional_finding(result: Findings) -> str:
    region = result.tables["region"].set_index("quantity")
    if region.loc["regional_mean_fri"].isna().any():
        text = ["No lake has a return interval, so there is no regional one."]
    else:
        fri = years(*region.loc["regional_mean_fri"])
        text = [f"The regional mean fire return interval is {fri}."]
        if "fire_rotation" in region.index and region.loc["fire_rotation"].notna().all():
            text.append(f"The fires seen give a rotation of {years(*region.loc['fire_rotation'])}.")
    if shared := pulse_words.regional_changes(result):
        text += [_spread_finding(*region.loc["sigma_fri"]), shared]
    if "effective_range_km" in region.index:
        text.append(_range_finding(result.run["network"], *region.loc["effective_range_km"]))
    return " ".join(text)


def _spread_finding(mean: float, lower: float, upper: float) -> str:
    return (
        f"A lake's own interval typically differs from the region's by a factor of "
        f"{math.exp(mean):.1f} (95% interval {math.exp(lower):.1f} to {math.exp(upper):.1f})."
    )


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


def warnings_of(result: Findings, record: str) -> list[str]:
    return [note for note in result.run["records"][record]["notes"] if note.startswith("Warning")]


def overview(result: Findings) -> list[str]:
    lines = []
    for row in result.tables["summary"].to_dict("records"):
        lines.append(f"{row['record']}: {finding(row)} {convergence(row)}")
        name = row["record"]
        said = (
            pulse_words.changes(result, name),
            agreement(result, name),
            *warnings_of(result, name),
        )
        lines += [f"  {line}" for line in said if line]
    if left := not_begun(result):
        lines.append(left)
    if result.run["settings"]["model"] == "events":
        lines.append("The events model is superseded: --model pulses holds better on real cores.")
    return [*lines, regional_finding(result)] if "network" in result.run else lines


def methods(result: Findings, record: str) -> str:
    """A paragraph to adapt for a paper."""
    run, about = result.run, result.run["records"][record]
    measured = _MEASURED[about.get("measure", "count")]
    text = [f"Charcoal {measured} were analysed with jaxchar {run['versions']['jaxchar']},"]
    if run["settings"]["model"] == "pulses":
        return " ".join(text + pulse_words.methods(result, record))
    settings, background = run["settings"], about["background"]
    smooth = (
        "The log background was a natural cubic spline with "
        f"{run.get('network', background)['knots']} "
        f"knots and σ²_b = {background['penalty']:.3g} on the record's unit time axis (a "
        "smoothness of "
        f"{background['smoothness_years']:,.0f} years). Intensities are in "
        f"{about['intensity_unit']}."
    )
    if settings["model"] == "events":
        text += [
            "using its events model, which extends Itter et al. (2017): fires are discrete events, "
            "spread by a learnt mixing and delay kernel, and counts are negative binomial.",
            smooth,
            "The mean fire return interval is the inverse of the rate of local events, with an "
            "inverse-gamma({:g}, {:g}) prior.".format(*about["fri_prior"]),
        ]
    else:
        text += _spline_methods(result, record, smooth)
    text.append(
        f"{about['chains']} chains ran for {about['sweeps']:,} sweeps each, warm-up "
        "included, and kept "
        f"{about['draws']} draws each (seed {run['seed']}, {settings['precision']}, "
        f"{run['device']['platform'].upper()})."
    )
    return " ".join(text)


def _spline_methods(result: Findings, record: str, smooth: str) -> list[str]:
    settings, about = result.run["settings"], result.run["records"][record]
    foreground, (shape, scale) = about["foreground"], about["fri_prior"]
    threshold = result.tables["summary"].set_index("record").loc[record, "threshold"]
    kind = "network" if "network" in result.run else "single-lake"
    preset = (
        f"the preset {settings['preset']}" if settings["preset"] else "jaxchar's general defaults"
    )
    # Results of version 0.1 name none of these choices.
    criterion = {
        "log_score": "log predictive density, leaving the middle of the grid only on evidence,",
        "squared_loss": "posterior predictive loss",
    }[about.get("criterion", "squared_loss")]
    searched = (
        "set by hand"
        if settings["penalties"]
        else f"chosen by {criterion} on a held-out quarter of the samples"
    )
    picked = (
        "fixed beforehand"
        if settings["threshold"] or about.get("threshold_rule") == "fixed"
        else "the one that gave the least coefficient of variation of the mean FRI"
    )
    counts = {"poisson": "Poisson", "negbin": "negative binomial, with a learnt dispersion"}
    likelihood = about.get("likelihood", "poisson")
    is_inferred = settings["preset"] == "itter2017" and not settings["fri_prior"]
    origin = ", inferred from the paper’s Table 1, which does not publish it" * bool(is_inferred)
    return [
        f"using the {kind} Bayesian point-process model of Itter et al. (2017) with {preset}.",
        f"Counts were {counts.get(likelihood, likelihood)}.",
        smooth,
        f"The log foreground had {foreground['knots']} knots, about "
        f"{foreground['years_per_knot']:,.0f} "
        f"years apart, and σ²_f = {foreground['penalty']:.3g}. The penalties were {searched}.",
        f"A fire is a run of samples whose probability of fire exceeds {threshold:.2f}, "
        "dated at its "
        f"{about.get('fires_dated_at', 'oldest sample')}; the threshold was {picked}.",
        f"Return intervals are exponential, with an inverse-gamma({shape:g}, {scale:g}) prior "
        f"on their mean{origin}.",
    ]
