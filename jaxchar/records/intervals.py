"""Each sample's top and bottom, in depth and in age: derived where absent, then checked."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.records.age_models import AgeModel
from jaxchar.records.tables import Table, list_rows
from jaxchar.records.units import CE_ADVICE

# A step this many times those on both sides is a break in the core, not a long sample.
_DEPTH_BREAK = 4
_AGE_BREAK = 10


def put_in_order(samples: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Shallowest first or, without depths, youngest first."""
    keys = [c for q in ("depth", "age") for c in samples if c.startswith(q)]
    ordered = samples.sort_values(keys, kind="stable")
    if not ordered.index.equals(samples.index):
        table.notes.append("Rows were sorted, youngest first.")
    return ordered


def refuse_falling_ages(samples: pd.DataFrame, table: Table, unit: str | None) -> None:
    """Catch a whole column that runs the wrong way, which is a matter of units."""
    ages = samples.filter(like="age")
    if "age_top" in ages and "age_bot" in ages:
        steps = (ages["age_bot"] - ages["age_top"]).to_numpy()
    else:
        steps = np.diff(ages.iloc[:, 0].to_numpy())
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        advice = CE_ADVICE if unit is None else "Check the age columns, and --age-unit."
        raise table.error(samples.index[np.argmax(steps < 0)], f"ages fall with depth. {advice}")


def derive_edges(samples: pd.DataFrame, table: Table) -> None:
    """Give samples that have one depth or one age a top and a bottom, in place."""
    for quantity, ratio in (("depth", _DEPTH_BREAK), ("age", _AGE_BREAK)):
        top, bot = f"{quantity}_top", f"{quantity}_bot"
        given = [c for c in (top, quantity, f"{quantity}_mid", bot) if c in samples]
        if not given or (top in given and bot in given):
            continue
        values = samples[given[0]].to_numpy()
        steps = np.diff(values)
        if (wrong := np.flatnonzero(steps <= 0 if quantity == "depth" else steps < 0)).size:
            pair = f"{values[wrong[0]]:g} is followed by {values[wrong[0] + 1]:g}"
            raise table.error(
                samples.index[wrong[0] + 1], f"{quantity}s must increase, but {pair}."
            )
        breaks = _stands_out(steps, ratio)
        if breaks.any():
            table.notes.append(
                f"The {quantity} jumps after {list_rows(samples.index[:-1][breaks])}: "
                "treated as a gap."
            )
        steps = np.where(breaks, _neighbours(steps), steps)
        before, after = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
        if given[0] == bot:
            edges, how = (values - before, values), "bottom; tops come from the bottoms above"
        elif given[0].endswith("mid"):
            edges, how = (values - before / 2, values + after / 2), "middle; edges lie halfway"
        else:
            edges, how = (values, values + after), "top; bottoms come from the next tops"
        samples[top], samples[bot] = np.round(edges, 9)
        table.notes.append(
            f"Each sample has one {quantity}, taken as its {how}. "
            "The end sample is as long as its neighbour."
        )


def _neighbours(lengths: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    padded = np.pad(lengths, 1)
    return np.maximum(padded[:-2], padded[2:])


def _stands_out(lengths: Float[np.ndarray, " n"], ratio: float) -> np.ndarray:
    return lengths > ratio * np.maximum(_neighbours(lengths), np.median(lengths))


def date_samples(samples: pd.DataFrame, table: Table, model: AgeModel, extrapolate: bool) -> None:
    """Set the ages from the depths, in place."""
    first, last = model.depth[0], model.depth[-1]
    outside = (samples["depth_top"] < first - 1e-6) | (samples["depth_bot"] > last + 1e-6)
    if outside.any():
        where = f"outside the {first:g} to {last:g} cm that {model.source} covers"
        if not extrapolate:
            raise table.error(
                samples.index[outside][0],
                f"depths lie {where} ({list_rows(samples.index[outside])}). Extend the age "
                "model, remove the rows, or use --extrapolate.",
            )
        table.notes.append(
            f"Warning: ages were extrapolated for {list_rows(samples.index[outside])}, {where}."
        )
    for edge in ("top", "bot"):
        ages = model.interpolate(model.age, samples[f"depth_{edge}"].to_numpy())
        samples[f"age_{edge}"] = np.round(ages, 9)
    table.notes.extend(model.notes)


def find_hiatuses(samples: pd.DataFrame) -> np.ndarray:
    """Samples so slowly deposited, beside their neighbours, that they must hold a hiatus."""
    years = (samples["age_bot"] - samples["age_top"]).to_numpy()
    slow = _stands_out(years, _AGE_BREAK)
    thickness = (samples["depth_bot"] - samples["depth_top"]).to_numpy()
    return slow if np.isnan(thickness).any() else slow & _stands_out(years / thickness, _AGE_BREAK)


def refuse_reversed(samples: pd.DataFrame, table: Table) -> None:
    for quantity in ("age", "depth"):
        top, bot = samples[f"{quantity}_top"], samples[f"{quantity}_bot"]
        if (bot < top).any():
            row = samples.index[bot < top][0]
            raise table.error(
                row, f"the bottom {quantity}, {bot[row]:g}, is less than the top, {top[row]:g}."
            )
    flat = (samples["depth_bot"] == samples["depth_top"]) & (
        samples["age_bot"] > samples["age_top"]
    )
    if flat.any():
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
            table.notes.append(f"Rounding-sized overlaps in {quantity} were accepted in {rows}.")
