"""The pulses model's sentences for the methods paragraph."""

from jaxchar.history.findings import Findings
from jaxchar.presentation.presenter import across


def model(result: Findings) -> list[str]:
    records, settings = list(result.run["records"].values()), result.run["settings"]
    # Results saved before the rule was a network have no table of changes.
    rule, is_learnt = records[0]["rule"], "changes" in result.tables
    learner = "convolutional neural network, trained" if is_learnt else "logistic rule, calibrated"
    text = [
        "using its pulses model, which extends Itter et al. (2017): a hidden Markov model of "
        "lognormal pulses of charcoal over a drifting background, with negative binomial counts "
        "and no interpolation. Its parameters were pooled over 26 published cores, except for the "
        "scatter of the counts.",
        *["Amounts other than counts were modelled as sums over such counts of pieces."]
        * any(about["measure"] != "count" for about in records),
        "A local fire was defined as one within 500 m of the lake. Each peak's probability of "
        "being one came from "
        f"a {learner} on {rule['records']:,} simulated records, with each lake's log odds shifted "
        f"by an unknown offset. Peaks with a probability of {rule['listed_probability']:g} or more "
        "were listed as fires.",
    ]
    if known := len(result.tables["known_fires"]):
        since, metres = settings["complete_since"], settings["local_metres"]
        text.append(
            f"The offset was informed by {known} known fire{'s' * (known > 1)}"
            + ("" if metres is None else f" within {metres:g} m")
            + ("." if since is None else f", taken as complete since {since:g} cal yr BP.")
        )
    text.append(
        "The mean fire return interval (FRI) is a posterior geometric mean, and allows for the "
        "offset and for fires that left no peak of their own."
    )
    if is_learnt:
        text.append(
            "For it, the number of local fires was the geometric mean of the neural network's "
            "estimate and of one from each peak's size and pieces."
        )
    if prior := records[0]["fri_prior"]:
        text.append("The FRI had an inverse-gamma({:g}, {:g}) prior.".format(*prior))
    elif is_learnt:
        prior = "{:g} degrees of freedom, median {:g} years, scale {:g}, tapered beyond {:,g} years"
        text.append(f"The log FRI had a Student-t prior ({prior.format(*rule['fri_prior'])}).")
    return text


def through_time(result: Findings) -> str:
    window = across(about["window_years"] for about in result.run["records"].values())
    return (
        "Fire frequency through time was modelled as a slowly drifting level with occasional "
        f"jumps, calibrated on simulations, and averaged over a moving window of {window} years."
    )


def pooling(result: Findings) -> str:
    network = result.run["network"]
    text = (
        f"The lakes shared {network['shared_share']:.0%} of the offset's variance, and their log "
        "FRIs were partially pooled about a regional mean"
    )
    sd = network.get("sigma_fri_prior_sd")
    return text + (f", with a half-normal prior of scale {sd:g} on their spread." if sd else ".")
