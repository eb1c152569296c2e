"""The threshold method's sentences for the methods paragraph, with its settings."""

from collections.abc import Iterable

from jaxchar.history.findings import Findings
from jaxchar.methods.peaks.analyses import Analysis
from jaxchar.methods.peaks.plots import shown_analysis
from jaxchar.presentation.presenter import across

_SMOOTHERS = {
    "lowess": "lowess",
    "robust-lowess": "lowess robust to outliers",
    "mean": "moving average",
    "median": "moving median",
    "mode": "moving mode",
}
_TRANSFORMS = {
    "none": "",
    "log10": " and transformed as log10(1 + CHAR)",
    "ln": " and transformed as ln(1 + CHAR)",
}


def _listed(words: Iterable[str], last: str) -> str:
    *others, final = dict.fromkeys(words)
    return f"{', '.join(others)} {last} {final}" if others else final


def _ordinal(percentile: float) -> str:
    text = f"{100 * percentile:g}"
    is_teen = text[-2:-1] == "1"
    return text + ("th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def settings_words(analysis: Analysis) -> str:
    """One analysis in a phrase."""
    level = f"{analysis.level:g}"
    if analysis.noise:
        level = f"the noise's {_ordinal(analysis.level)} percentile"
    return (
        f"{analysis.step:g}-year steps, a {analysis.background_years:,g}-year "
        f"{_SMOOTHERS[analysis.smoother]} and a {analysis.threshold_type} threshold at {level}"
    )


def methods(result: Findings) -> list[str]:
    records = result.run["records"]
    shown, is_ensemble = (
        [shown_analysis(result, name) for name in records],
        next(iter(records.values()))["is_ensemble"],
    )
    text = [
        "using the threshold method of CharAnalysis (Higuera et al. 2009; Higuera et al. 2010)."
    ]
    text += _ensemble(result) if is_ensemble else _one_analysis(shown)
    tested = [about["has_count_test"] for about in records.values()]
    if not any(tested):
        text.append("The minimum-count test could not be applied, since pieces were not counted.")
    elif (least_p := shown[0].min_count_p) >= 0.99:
        text.append("Peaks were not screened by the minimum-count test.")
    else:
        text.append(
            f"{'A' if all(tested) else 'Where pieces were counted, a'} peak was dropped if its "
            "greatest count and the least in the 150 years before it had a probability over "
            f"{least_p:g} of coming from one Poisson distribution (the minimum-count test)."
        )
    text.append(
        "Each peak was taken as one fire episode, and dated where its charcoal is greatest."
    )
    if is_ensemble:
        text.append(
            "Its support is the share of the analyses that have it, and peaks with a support of "
            f"{result.tables['summary']['threshold'].iloc[0]:g} or more were listed. The mean fire "
            "return interval (FRI) weighs the analyses equally, so its bounds include the choice "
            "of settings."
        )
    else:
        text.append(
            f"Its support is the share of {len(result.tables['analyses']) // len(records)} other "
            "analyses, with a range of usual settings, that also have it."
        )
    return text


def _one_analysis(shown: list[Analysis]) -> list[str]:
    first = shown[0]
    steps, windows = (
        across((getattr(a, n) for a in shown), ",g") for n in ("step", "background_years")
    )
    threshold = f"A global threshold was set at {first.level:g}."
    if first.noise:
        model = "mixture" if first.noise == "mixture" else f"with a mean of {first.neutral:g}"
        threshold = (
            f"A {first.threshold_type} threshold was set at the {_ordinal(first.level)} percentile "
            f"of the noise, modelled by a Gaussian {model}"
            f"{' in the same window' * (first.window is not None)}."
        )
    return [
        f"CHAR was interpolated to {steps}-year steps{_TRANSFORMS[first.transform]}.",
        f"The background was estimated with a {windows}-year {_SMOOTHERS[first.smoother]}"
        f"{', smoothed by lowess' * (first.smoother in ('median', 'mode'))}, and the peak series "
        f"was {'the ratio of CHAR to it' if first.neutral else 'the residual from it'}.",
        threshold,
    ]


def _ensemble(result: Findings) -> list[str]:
    table = result.tables["analyses"]
    number, steps = len(table) // len(result.run["records"]), sorted(set(table["step"]))
    years = (
        _listed((f"{step:g}" for step in steps), "or") if len(steps) <= 3 else across(steps, "g")
    )
    return [
        f"Each record was analysed in {number} ways, from every combination of three "
        f"interpolation steps ({years} years), two smoothers for the background (a "
        f"{_listed(map(_SMOOTHERS.__getitem__, table['smoother']), 'or a')}), two windows for each "
        f"step ({across(table['background_years'], ',g')} years) and four thresholds (the "
        f"{_listed(map(_ordinal, table['level']), 'or')} percentile of the noise).",
        "The peak series was the residual from the background, and its noise was modelled by a "
        "Gaussian mixture in the same moving window.",
    ]
