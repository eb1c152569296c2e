"""Numbers, episodes, zones and changes in words. Every ratio is told as since, over before."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE, named_stretches
from jaxchar.history.fires import runs_above
from jaxchar.history.regime import DIFFERENT_FACTOR

Row = Mapping[Any, Any]
EPISODE = (
    "A fire episode is a peak of charcoal, from one or more fires near the lake or some kilometres "
    "off. Brackets hold 95% intervals."
)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PROBABLY = 0.8
_MUCH_LONGER = 1.25
_BEND_YEARS, _BEND_FACTOR = 750.0, 1.4
_MOST_CHARCOAL_CHANGES = 3


def number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}"


def significant(value: float) -> str:
    """To two figures, so that a small amount does not read as zero."""
    return "–" if math.isnan(value) else f"{Decimal(f'{value:.2g}'):z,f}"


def chance(value: float) -> str:
    return "below 0.01" if value < 0.005 else "above 0.99" if value > 0.995 else number(value, 2)


def bounded(row: Row, name: str, decimals: int = 0, stem: str = "") -> str:
    """Such as: 134 (105 to 175)."""
    lower, upper = (row[f"{stem or name}_{end}"] for end in ("lower", "upper"))
    if math.isnan(row[name] + lower + upper):
        return number(row[name], decimals)
    return f"{number(row[name], decimals)} ({number(lower, decimals)} to {number(upper, decimals)})"


def years(mean: float, lower: float, upper: float) -> str:
    return f"{mean:,.0f} years (95% interval {lower:,.0f} to {upper:,.0f})"


def across(values: Iterable[float], form: str = ",.0f") -> str:
    """One value where the records agree, and otherwise their range."""
    ordered = sorted(values)
    text = " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))
    return re.sub(r"e([+-]\d+)", lambda e: " × 10" + str(int(e[1])).translate(_RAISED), text)


def counted(amount: int, thing: str) -> str:
    return f"{amount:,} {thing}{'' if amount == 1 else 's'}"


def in_a_row(items: Sequence[str], last: str = "and") -> str:
    """Such as: a, b and c."""
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _age(age: float) -> str:
    return number(round(age, -1))


def _never_certain(probability: float) -> str:
    return f"{np.clip(probability, 0.01, 0.99):.2f}"


def _episodes(listed: int, row: Row) -> str:
    """Such as: 56 fire episodes, one every 134 years (105 to 175)."""
    text = f"{listed or 'No'} fire episode{'' if listed == 1 else 's'}"
    if math.isnan(row["mean_fri"]):
        return text
    return (
        f"{text}, one every {row['mean_fri']:,.0f} years ({row['fri_lower']:,.0f} to "
        f"{row['fri_upper']:,.0f})"
    )


def finding(row: Row) -> str:
    """A record's headline, from its row of the summary."""
    text = f"{_episodes(row['n_fires'], row)}, from {span(row)}."
    if row["fri_mle"] > _MUCH_LONGER * row["mean_fri"]:
        text += (
            " Over the whole record, with the years before the first and after the last, there is "
            f"one every {row['fri_mle']:,.0f} years."
        )
    return text


def ensemble_check(row: Row) -> str:
    fri = "" if math.isnan(row["ensemble_fri"]) else f", one every {row['ensemble_fri']:,.0f} years"
    return (
        f"The threshold ensemble finds {counted(row['ensemble_n_fires'], 'episode')}{fri}; "
        f"{row['ensemble_shared']:,} {'is' if row['ensemble_shared'] == 1 else 'are'} shared."
    )


def trend(table: pd.DataFrame, unit: str) -> str:
    """Its two ends, and any turn between them that lies beyond both of their bands."""
    ends = table.iloc[[-1, 0]]
    is_turn = table["char_lower"] > ends["char_upper"].max()
    is_turn |= table["char_upper"] < ends["char_lower"].min()
    turn = (table["char"][is_turn] - ends["char"].mean()).abs().nlargest(1).index
    places = [
        f"{significant(row['char'])} ({significant(row['char_lower'])} to "
        f"{significant(row['char_upper'])}) at {_age(row['age'])}"
        for row in pd.concat([ends[:1], table.loc[turn], ends[1:]]).to_dict("records")
    ]
    return f"The trend in CHAR, in {unit}, runs from {' to '.join(places)} cal yr BP."


def span(row: Row) -> str:
    return f"{row['age_bot']:z,.0f} to {row['age_top']:z,.0f} cal yr BP"


def times(factor: float, lower: float, upper: float, what: str) -> str:
    """`factor` is since over before. Its bounds are given the same way round as its words."""
    way = "more" if factor >= 1 else "less"
    middle, *bounds = (value ** (1 if factor >= 1 else -1) for value in (factor, lower, upper))
    digits = 2 if middle < 1.05 else 1
    interval = "" if math.isnan(lower) else f" ({min(bounds):.1f} to {max(bounds):.1f})"
    return f"{middle:.{digits}f} times{interval} {way} {what}"


def zones(table: pd.DataFrame, pairs: pd.DataFrame, fires: pd.DataFrame) -> list[str]:
    """Each zone, and then each against the one before it."""
    in_zones = np.histogram(fires["age"], [*table["age_top"], np.inf])[0]
    text = [
        f"Zone {row['zone']}, {span(row)}: {_episodes(int(listed), row)}."
        for row, listed in zip(table.to_dict("records"), in_zones, strict=True)
    ]
    for pair in pairs[pairs["zone_b"] == pairs["zone_a"] + 1].dropna().to_dict("records"):
        factor, lower, upper = (1 / pair[name] for name in ("ratio", "ratio_lower", "ratio_upper"))
        text.append(
            f"Episodes were {times(factor, lower, upper, 'frequent')} since "
            f"{table['age_top'].iloc[pair['zone_a']]:z,.0f} cal yr BP, in zone {pair['zone_a']}, "
            f"than in zone {pair['zone_b']}. The probability of a factor of {DIFFERENT_FACTOR:g} "
            f"or more, either way, is {_never_certain(pair['probability_differ'])}."
        )
    return text


def _change(row: Row, subject: str, what: str) -> str:
    verb = "probably" if row["probability"] >= _PROBABLY else "perhaps"
    return (
        f"{subject} {verb} {times(row['ratio'], row['ratio_lower'], row['ratio_upper'], what)} "
        f"since about {_age(row['age'])} cal yr BP ({_age(row['age_upper'])} to "
        f"{_age(row['age_lower'])}; probability {_never_certain(row['probability'])})."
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
    text, likeliest = [], likely.nlargest(_MOST_CHARCOAL_CHANGES, "probability")
    for row in likeliest.sort_index()[::-1].to_dict("records"):
        text.append(_change(row, "Charcoal was", "plentiful"))
        bend = _sedimentation_ratio(samples, row["age"])
        if (bend if row["ratio"] > 1 else 1 / bend) >= _BEND_FACTOR:
            text.append(
                f"But the age model bends there: sediment has built up {max(bend, 1 / bend):.1f} "
                f"times {'faster' if bend > 1 else 'more slowly'} since, which by itself moves "
                "CHAR that way."
            )
    if len(likely) > len(likeliest):
        text.append("charcoal_changes.csv has more.")
    return " ".join([*text, "Delivery or sedimentation may be the cause, and not fire."])


def _sedimentation_ratio(samples: pd.DataFrame, age: float) -> float:
    """The rate since this age over that before it; NaN without depths."""
    after = age - (samples["age_top"] + samples["age_bot"]) / 2
    duration, depth = (samples[f"{q}_bot"] - samples[f"{q}_top"] for q in ("age", "depth"))
    reach = max(_BEND_YEARS, 5 * duration.median())
    younger, older = (
        depth[side].mean() / duration[side].mean()
        for side in (after.between(0, reach), after.between(-reach, 0))
    )
    return float(younger / older)


def weak_stretches(samples: pd.DataFrame, fires: pd.DataFrame) -> list[str]:
    is_weak = (samples["sni"] < LEAST_SIGNAL_TO_NOISE).to_numpy()
    if not is_weak.any():
        return []
    runs = runs_above(is_weak[None], samples["section"].to_numpy())
    top, bottom = samples["age_top"].to_numpy(), samples["age_bot"].to_numpy()
    text = (
        f"Peaks do not stand out from the noise (an index under {LEAST_SIGNAL_TO_NOISE:g}) at "
        f"{named_stretches(top[runs.youngest], bottom[runs.oldest])}."
    )
    if marked := fires["low_signal"].sum():
        text += f" Episodes there, marked low_signal: {marked}."
    return [text]
