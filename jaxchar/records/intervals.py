"""Each sample's top and bottom, in depth and in age: derived where absent, then checked."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.records.columns import roles_of
from jaxchar.records.tables import Table, list_rows
from jaxchar.records.units import ROUNDING_YEARS, calendar_advice

# A step this many times those on both sides is a break in the core, not a long sample.
_DEPTH_BREAK = 4
_AGE_BREAK = 10
_TIE_REACH = 4
_SHARES = {"top": 0.0, "mid": 0.5, "bot": 1.0}
_PLACES = {0.0: "top; bottoms come from the next tops", 0.5: "middle", 1.0: "bottom"}


def lengths(samples: pd.DataFrame, quantity: str) -> "pd.Series":
    """Each sample's thickness, for `depth`, or its years, for `age`."""
    return samples[f"{quantity}_bot"] - samples[f"{quantity}_top"]


def put_in_order(samples: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Shallowest first or, without depths, youngest first."""
    keys = roles_of(samples, "depth") + roles_of(samples, "age")
    ordered = samples.sort_values(keys, kind="stable")
    if not ordered.index.equals(samples.index):
        table.info("sorted", "Rows were sorted, youngest first.")
    return ordered


def refuse_falling_ages(samples: pd.DataFrame, table: Table, unit: str | None) -> None:
    """Catch a whole column that runs the wrong way, which is a matter of units."""
    ages = samples.filter(like="age")
    if "age_top" in ages and "age_bot" in ages:
        steps = (ages["age_bot"] - ages["age_top"]).to_numpy()
    else:
        steps = np.diff(ages.iloc[:, 0].to_numpy())
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        advice = "Check the age columns, and --age-unit." if unit else calendar_advice(table)
        raise table.error(samples.index[np.argmax(steps < 0)], f"ages fall with depth. {advice}")


def _single(samples: pd.DataFrame, quantity: str) -> str | None:
    """The one column that places each sample, if it has not both a top and a bottom."""
    given = [f"{quantity}{end}" for end in ("_top", "", "_mid", "_bot")]
    given = [name for name in given if name in samples]
    return None if not given or {f"{quantity}_top", f"{quantity}_bot"} <= set(given) else given[0]


def _refuse_falls(samples: pd.DataFrame, name: str, falls: np.ndarray, table: Table) -> None:
    if falls.any():
        at, values = int(np.argmax(falls)), samples[name].to_numpy()
        quantity, pair = name.split("_")[0], f"{values[at]:g} is followed by {values[at + 1]:g}"
        raise table.error(samples.index[at + 1], f"{quantity}s must increase, but {pair}.")


def _around(steps: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """How far each sample reaches above and below a point this share of the way down it."""
    return share * np.r_[steps[0], steps], (1 - share) * np.r_[steps, steps[-1]]


def derive_depths(samples: pd.DataFrame, table: Table) -> float:
    """Give samples a top and a bottom depth, in place. Returns where in each its own depth lies."""
    if (name := _single(samples, "depth")) is None:
        third = samples.filter(items=["depth", "depth_mid"])
        if not third.shape[1]:
            return 0.0
        share = (third.iloc[:, 0] - samples["depth_top"]) / lengths(samples, "depth")
        return float(np.clip(np.nan_to_num(np.round(2 * share.median()) / 2), 0, 1))
    depth, share = samples[name].to_numpy(), _SHARES.get(name[-3:], 0.0)
    steps = np.diff(depth)
    _refuse_falls(samples, name, steps <= 0, table)
    if "thickness" in samples and (samples["thickness"] > 0).any():
        above, below = _reach(samples, steps, share, table)
    else:
        # Among samples of one thickness, a step of two or three is missing samples too.
        padded = np.pad(steps, 1, constant_values=np.median(steps))
        is_even = np.isclose(padded[:-2], padded[2:]) & (steps > 1.99 * padded[2:])
        if (breaks := is_even | _stands_out(steps, _DEPTH_BREAK)).any():
            rows = list_rows(samples.index[:-1][breaks])
            table.info("depth-jump", f"The depth jumps after {rows}: treated as a gap.")
        above, below = _around(np.where(breaks, _neighbours(steps), steps), share)
    samples["depth_top"], samples["depth_bot"] = np.round([depth - above, depth + below], 9)
    table.info("one-depth", f"Each sample has one depth, taken as its {_PLACES[share]}.")
    return share


def _reach(
    samples: pd.DataFrame, steps: np.ndarray, share: float, table: Table
) -> tuple[np.ndarray, np.ndarray]:
    """Above and below each depth, by the stated thickness, as far as the neighbours leave room."""
    thickness = samples["thickness"].where(samples["thickness"] > 0)
    if thickness.isna().any():
        rows = list_rows(samples.index[thickness.isna()])
        table.info("no-thickness", f"No thickness in {rows}: that of the sample above is used.")
    above, below = np.outer([share, 1 - share], thickness.ffill().bfill())
    room = np.minimum(steps / (below[:-1] + above[1:]), 1)
    if (tight := room < 1 - 1e-6).any():
        table.info(
            "trimmed",
            f"Samples are closer than their thickness after {list_rows(samples.index[:-1][tight])}"
            ": they were trimmed to meet.",
        )
    return above * np.r_[room[0], room], below * np.r_[room, room[-1]]


def part_tied_depths(samples: pd.DataFrame, table: Table) -> None:
    """Part depths that rounding made equal, in place, if the file's order and ages tell how."""
    name, age = _single(samples, "depth"), _single(samples, "age")
    if name is None or age is None or not (tied := samples[name].duplicated()).any():
        return
    is_one_core = samples.index.is_monotonic_increasing or samples.index.is_monotonic_decreasing
    position = pd.Series(np.arange(len(samples)), samples.index)
    middle = position.groupby(samples[name]).mean()
    if is_one_core and len(middle) > 2 and (np.diff(samples[age])[tied[1:]] > 0).all():
        middle.iloc[[0, -1]] = position.iloc[[0, -1]].to_numpy()
        samples[name] = np.interp(position, middle, middle.index)
        table.warning(
            "repeated-depths",
            f"depths repeat in {list_rows(samples.index[tied])}, with rising ages. They "
            "were taken as rounded, and spread evenly. If these are replicates, join them.",
        )


def level_reversals(samples: pd.DataFrame, table: Table) -> None:
    """Of single ages, in place, where rounding explains them."""
    if (name := _single(samples, "age")) is not None:
        fall = samples[name].cummax() - samples[name]
        if 0 < fall.max() <= ROUNDING_YEARS + 1e-9:
            samples[name] += fall
            rows = list_rows(samples.index[fall > 0])
            table.info("levelled", f"Reversals of up to a year were levelled, in {rows}.")


def derive_ages(samples: pd.DataFrame, table: Table, dated_at: float) -> None:
    """Give samples a top and a bottom age, in place. An age belongs to its sample's own depth."""
    if (name := _single(samples, "age")) is None:
        return
    age, share = samples[name].to_numpy(), _SHARES.get(name[-3:], dated_at)
    _refuse_falls(samples, name, np.diff(age) < 0, table)
    thickness, apart = np.ones(len(age)), np.ones(len(age) - 1)
    if "depth_top" in samples:
        thickness = lengths(samples, "depth").to_numpy()
        apart = np.maximum(np.diff(samples["depth_top"] + share * thickness), 1e-9)
    pace = np.diff(age) / apart
    if (breaks := _stands_out(pace, _AGE_BREAK)).any():
        rows = list_rows(samples.index[:-1][breaks])
        table.info("age-jump", f"The age jumps after {rows}: treated as a gap.")
    above, below = _around(np.where(breaks, _neighbours(pace), pace), share) * thickness
    samples["age_top"], samples["age_bot"] = np.round([age - above, age + below], 9)
    table.info(
        "one-age",
        f"Each sample has one age, taken as its {_PLACES[share]}. The end samples keep the pace of "
        "their neighbours. --column age_mid=NAME or age_top=NAME says otherwise.",
    )


def spread_ties(samples: pd.DataFrame, table: Table) -> None:
    """Part ages that only rounding made equal, in place. A slump is thicker than that explains."""
    names = [name] if (name := _single(samples, "age")) else ["age_top", "age_bot"]
    ages = samples[names].to_numpy().ravel()
    position = (np.arange(len(samples))[:, None] + np.arange(len(names))).ravel()
    values, first, run = np.unique(ages, return_index=True, return_inverse=True)
    if (np.diff(ages) < 0).any() or len(values) < 3:
        return
    low, high = position[first], position[np.r_[first[1:], len(ages)] - 1]
    step = max(s for s in (1, 5, 10, 50, 100) if s == 1 or not (np.round(values, 6) % s).any())
    index = np.arange(len(values))
    above, below = np.maximum(index - _TIE_REACH, 0), np.minimum(index + _TIE_REACH, index[-1])
    others = np.maximum(high[below] - low[above] - (high - low), 1)
    is_tie = (high > low) & ((high - low) * (values[below] - values[above]) / others <= 2 * step)
    if not is_tie.any():
        return
    middle = np.r_[low[0], ((low + high) / 2)[1:-1], high[-1]]
    knots = np.column_stack([np.where(is_tie, middle, end) for end in (low, high)]).ravel()
    spread = np.where(is_tie[run], np.interp(position, knots, np.repeat(values, 2)), ages)
    samples[names] = np.round(spread, 9).reshape(len(samples), -1)
    table.info(
        "tied-ages", f"Ages tied by rounding were spread over their samples: {is_tie.sum()} ties."
    )


def _neighbours(steps: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    padded = np.pad(steps, 1)
    return np.maximum(padded[:-2], padded[2:])


def _stands_out(steps: Float[np.ndarray, " n"], ratio: float) -> np.ndarray:
    return steps > ratio * np.maximum(_neighbours(steps), np.median(steps))


def find_hiatuses(samples: pd.DataFrame) -> np.ndarray:
    """Samples so slowly deposited, beside their neighbours, that they must hold a hiatus."""
    years = lengths(samples, "age").to_numpy()
    slow = _stands_out(years, _AGE_BREAK)
    thickness = lengths(samples, "depth").to_numpy()
    return slow if np.isnan(thickness).any() else slow & _stands_out(years / thickness, _AGE_BREAK)


def refuse_reversed(samples: pd.DataFrame, table: Table) -> None:
    for quantity in ("age", "depth"):
        top, bot = samples[f"{quantity}_top"], samples[f"{quantity}_bot"]
        if (bot < top).any():
            row = samples.index[bot < top][0]
            cause = f"the bottom {quantity}, {bot[row]:g}, is less than the top, {top[row]:g}."
            raise table.error(row, cause)
    if (flat := (lengths(samples, "depth") == 0) & (lengths(samples, "age") > 0)).any():
        raise table.error(samples.index[flat][0], "zero-length interval: the depths are equal.")


def refuse_overlaps(samples: pd.DataFrame, table: Table) -> None:
    """Allow only overlaps that rounding explains: a year or a millimetre, or 5% of a sample."""
    for quantity, rounding in (("age", 1.0), ("depth", 0.1)):
        top, bot = samples[f"{quantity}_top"].to_numpy(), samples[f"{quantity}_bot"].to_numpy()
        overlap, length = bot[:-1] - top[1:], bot - top
        allowed = np.maximum(rounding, 0.05 * np.minimum(length[:-1], length[1:])) + 1e-9
        bad = (overlap > allowed) | (np.diff(top) <= 0) | (np.diff(bot) <= 0)
        if bad.any():
            i = int(np.argmax(bad))
            raise table.error(
                samples.index[i + 1],
                f"its {quantity}s, {top[i + 1]:g} to {bot[i + 1]:g}, overlap those of row "
                f"{samples.index[i]}, {top[i]:g} to {bot[i]:g}.",
            )
        if (small := overlap > 1e-6).any():
            rows = list_rows(samples.index[1:][small])
            table.info(
                "small-overlaps", f"Rounding-sized overlaps in {quantity} were accepted in {rows}."
            )
