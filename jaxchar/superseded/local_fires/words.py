"""The pulses model's results in words.

Results saved before the rule was a network have no `verdict` and no `changes`, and counted peaks
through time. They keep a description of their own.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxchar.history.changepoints import LIKELY
from jaxchar.history.findings import Findings
from jaxchar.presentation.drawing import rows
from jaxchar.presentation.presenter import listed_peaks
from jaxchar.presentation.sentences import about

LOCAL = "A local fire is one within about 500 m of the lake."
_MEANING = (
    "Charcoal cannot prove which peaks were local, so a rule learnt from simulated lakes gives "
    "each peak a probability, and those at {:g} or more are listed as fires. The mean fire return "
    "interval (FRI) allows for that doubt, and for fires that left no peak of their own."
)
_COUNTED_PEAKS = " The curves through time and the zones count the listed peaks."
_LIKELY_WORD = 0.8


def meaning(result: Findings) -> str:
    least = next(iter(result.run["records"].values()))["rule"]["listed_probability"]
    return _MEANING.format(least) + _COUNTED_PEAKS * ("changes" not in result.tables)


def _span(lower: float, upper: float) -> str:
    return f"95% interval {about(lower)} to {about(upper)}"


def finding(row: Mapping[Any, Any]) -> str:
    ages = f"between {row['age_bot']:z,.0f} and {row['age_top']:z,.0f} cal yr BP"
    verdict, listed = row.get("verdict"), row["n_fires"]
    if math.isnan(row["mean_fri"]):
        return f"There is no sign of local fires {ages}, and no fire return interval."
    at_least = f"at least {about(row['fri_lower'])} years"
    if verdict == "no local fires":
        bound = f"If any came, their mean interval is {at_least}."
        return f"There is no sign of local fires {ages}. {bound}"
    count = listed_peaks(listed)
    if verdict == "too coarse":
        count = "The samples are too coarse to list single fires"
    if math.isnan(row["fri_upper"]):
        return (
            f"Few local fires show {ages}: their mean return interval is {at_least}, and the "
            f"record sets no upper bound. {count}."
        )
    text = (
        f"Local fires returned about every {about(row['mean_fri'])} years "
        f"({_span(row['fri_lower'], row['fri_upper'])}) {ages}"
    )
    if "own_fri" in row:
        text += f", pooled with the other lakes. {_alone(row)}"
    return f"{text}. {count}."


def _alone(row: Mapping[Any, Any]) -> str:
    if math.isnan(row["own_fri"]):
        return "This lake alone gives none"
    if math.isnan(row["own_fri_upper"]):
        return f"This lake alone gives at least {about(row['own_fri_lower'])}"
    span = _span(row["own_fri_lower"], row["own_fri_upper"])
    return f"This lake alone gives {about(row['own_fri'])} ({span})"


def reconciled(row: Mapping[Any, Any]) -> str:
    """Why the list's length is not the record's years over the FRI."""
    listed, expected = row["n_fires"], row.get("expected_fires", math.nan)
    if row.get("verdict") != "fires" or abs(expected - listed) <= max(1.5, 0.1 * listed):
        return ""
    why = (
        "the rest shared a peak, or left one too faint to single out"
        if expected > listed
        else "some of the listed peaks were probably distant fires"
    )
    return f"The FRI implies about {about(expected)} fires, against {listed} listed: {why}."


def changes(result: Findings, record: str) -> str | None:
    row = rows(result, "summary", record).iloc[0]
    if row.get("verdict") != "fires":
        return None
    return _changes(rows(result, "changes", record), row["smallest_change"], "The record shows")


def regional_findings(result: Findings) -> list[str]:
    if (
        "regional_changes" not in result.tables
        or result.tables["regional_frequency"]["frequency"].isna().all()
    ):
        return []
    smallest = result.run["network"]["smallest_change"] or math.nan
    table, region = result.tables["regional_changes"], result.tables["region"].set_index("quantity")
    mean, lower, upper = map(math.exp, region.loc["sigma_fri"])
    return [
        f"A lake's own interval typically differs from the region's by a factor of {mean:.1f} "
        f"(95% interval {lower:.1f} to {upper:.1f}).",
        _changes(table, smallest, "The lakes share", "Across the lakes, fire"),
    ]


def _changes(table: pd.DataFrame, smallest: float, subject: str, fire: str = "Fire") -> str:
    likely = table[table["probability"] >= LIKELY][::-1].to_dict("records")
    if likely:
        return " ".join(_change(one, fire) for one in likely)
    missed = (
        "Even a fivefold change midway could have been missed."
        if math.isnan(smallest)
        else f"A change midway of less than about {smallest:g} times could have been missed."
    )
    if table.empty:
        return f"{subject} no change of fire regime. {missed}"
    best = table.loc[table["probability"].idxmax()]
    is_rise = best["ratio"] > 1
    if table["probability"][(table["ratio"] > 1) == is_rise].sum() >= 1:
        missed = (
            "But several possible steps go the same way, so fire may have become "
            f"{'more' if is_rise else 'less'} frequent gradually."
        )
    shown = min(best["probability"], LIKELY - 0.01)  # Rounding must not make it likely.
    return (
        f"{subject} no clear change of fire regime: the likeliest, about {_age(best['age'])} "
        f"cal yr BP, has a probability of {shown:.2f}. {missed}"
    )


def _age(age: float) -> str:
    return f"{round(age, -1) + 0:,.0f}"


def _change(row: Mapping[Any, Any], fire: str) -> str:
    is_rise = row["ratio"] > 1
    least, most = sorted(
        row[name] ** (1 if is_rise else -1) for name in ("ratio_lower", "ratio_upper")
    )
    verb = "probably became" if row["probability"] >= _LIKELY_WORD else "may have become"
    return (
        f"{fire} {verb} {least:.1f} to {most:.1f} times {'more' if is_rise else 'less'} frequent "
        f"about {_age(row['age'])} cal yr BP (95% bounds {_age(row['age_upper'])} to "
        f"{_age(row['age_lower'])}; probability {min(row['probability'], 0.99):.2f}), as the mean "
        f"interval went from about {about(row['fri_older'])} to {about(row['fri_younger'])} "
        "years."
    )
