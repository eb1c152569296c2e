"""Episodes, zones and changes in words. Every ratio is told as since, over before."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE, named_stretches
from jaxchar.history.fires import runs_above
from jaxchar.history.regime import DIFFERENT_FACTOR

Row = Mapping[Any, Any]
_PROBABLY = 0.8
_BEND_YEARS, _BEND_FACTOR = 750.0, 1.4
_MOST_CHARCOAL_CHANGES = 3


def about(value: float) -> str:
    """To two figures, which is all that such estimates bear."""
    return f"{float(f'{value:.2g}'):,.0f}"


def _age(age: float) -> str:
    return f"{round(age, -1):z,.0f}"


def _chance(probability: float) -> str:
    return f"{np.clip(probability, 0.01, 0.99):.2f}"


def episodes(number: int, row: Row) -> str:
    """Such as: 56 fire episodes, one every 134 years (105 to 175)."""
    counted = f"{number or 'No':} fire episode{'s' * (number != 1)}"
    if math.isnan(row["mean_fri"]):
        return counted
    return (
        f"{counted}, one every {row['mean_fri']:,.0f} years ({row['fri_lower']:,.0f} to "
        f"{row['fri_upper']:,.0f})"
    )


def span(row: Row) -> str:
    return f"{row['age_bot']:z,.0f} to {row['age_top']:z,.0f} cal yr BP"


def times(factor: float, lower: float, upper: float, what: str) -> str:
    """`factor` is since over before. Its bounds are given the same way round as its words."""
    way = "more" if factor >= 1 else "less"
    middle, *bounds = (value ** (1 if factor >= 1 else -1) for value in (factor, lower, upper))
    digits = 2 if middle < 1.05 else 1
    return f"{middle:.{digits}f} times ({min(bounds):.1f} to {max(bounds):.1f}) {way} {what}"


def zones(table: pd.DataFrame, pairs: pd.DataFrame, fires: pd.DataFrame) -> list[str]:
    """Each zone, and then each against the one before it."""
    number = np.histogram(fires["age"], [*table["age_top"], np.inf])[0]
    text = [
        f"Zone {row['zone']}, {span(row)}: {episodes(int(own), row)}."
        for row, own in zip(table.to_dict("records"), number, strict=True)
    ]
    for pair in pairs[pairs["zone_b"] == pairs["zone_a"] + 1].dropna().to_dict("records"):
        factor, lower, upper = (1 / pair[name] for name in ("ratio", "ratio_lower", "ratio_upper"))
        text.append(
            f"Episodes were {times(factor, lower, upper, 'frequent')} since "
            f"{table['age_top'].iloc[pair['zone_a']]:z,.0f} cal yr BP, in zone {pair['zone_a']}, "
            f"than in zone {pair['zone_b']}. The probability of a factor of {DIFFERENT_FACTOR:g} "
            f"or more, either way, is {_chance(pair['probability_differ'])}."
        )
    return text


def _change(row: Row, subject: str, what: str) -> str:
    verb = "probably" if row["probability"] >= _PROBABLY else "perhaps"
    return (
        f"{subject} {verb} {times(row['ratio'], row['ratio_lower'], row['ratio_upper'], what)} "
        f"since about {_age(row['age'])} cal yr BP ({_age(row['age_upper'])} to "
        f"{_age(row['age_lower'])}; probability {_chance(row['probability'])})."
    )


def episode_changes(table: pd.DataFrame, smallest: float) -> str:
    if likely := table[table["probability"] >= LIKELY][::-1].to_dict("records"):
        return " ".join(_change(row, "Episodes were", "frequent") for row in likely)
    missed = "even a fivefold one" if math.isnan(smallest) else f"one of under {smallest:g} times"
    return f"No change shows in how often episodes came, though {missed} could have been missed."


def charcoal_changes(table: pd.DataFrame, samples: pd.DataFrame) -> str:
    likely = table[table["probability"] >= LIKELY]
    if likely.empty:
        return "No step shows in how much charcoal arrived."
    text = []
    for row in (
        likely.nlargest(_MOST_CHARCOAL_CHANGES, "probability").sort_index()[::-1].to_dict("records")
    ):
        text.append(_change(row, "Charcoal was", "plentiful"))
        bend = sedimentation_ratio(samples, row["age"])
        if (bend if row["ratio"] > 1 else 1 / bend) >= _BEND_FACTOR:
            text.append(
                f"But the age model bends there: sediment has built up {max(bend, 1 / bend):.1f} "
                f"times {'faster' if bend > 1 else 'more slowly'} since, which by itself moves "
                "CHAR that way."
            )
    text += ["charcoal_changes.csv has more."] * (len(likely) > _MOST_CHARCOAL_CHANGES)
    return " ".join([*text, "Delivery or sedimentation may be the cause, and not fire."])


def sedimentation_ratio(samples: pd.DataFrame, age: float) -> float:
    """The rate since this age over that before it; NaN without depths."""
    after = age - (samples["age_top"] + samples["age_bot"]) / 2
    years, depth = (samples[f"{q}_bot"] - samples[f"{q}_top"] for q in ("age", "depth"))
    reach = max(_BEND_YEARS, 5 * years.median())
    younger, older = (
        depth[side].mean() / years[side].mean()
        for side in (after.between(0, reach), after.between(-reach, 0))
    )
    return float(younger / older)


def weak_stretches(samples: pd.DataFrame, fires: pd.DataFrame) -> str:
    is_weak = (samples["sni"] < LEAST_SIGNAL_TO_NOISE).to_numpy()
    if not is_weak.any():
        return ""
    runs, marked = (
        runs_above(is_weak[None], samples["section"].to_numpy()),
        fires["low_signal"].sum(),
    )
    top, bottom = samples["age_top"].to_numpy(), samples["age_bot"].to_numpy()
    return (
        f"Peaks do not stand out from the noise (an index under {LEAST_SIGNAL_TO_NOISE:g}) at "
        f"{named_stretches(top[runs.youngest], bottom[runs.oldest])}."
    ) + f" Episodes there, marked low_signal: {marked}." * bool(marked)
