"""Whether the chains agree: for a lake or a region, where they do not, and what to do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxchar.history.draws import Curves
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.sampling import diagnostics
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run

_JOINED_SAMPLES = 20
_MOST_IN_NOTE, _MOST_IN_TROUBLE = 5, 3  # How many stretches, or lakes, are named.
_FRI_RANGE_IN_SDS = 0.5

ByChain = Float[np.ndarray, "chain draw"]


def diagnose_fires(p_fire: Curves, mean_fri: ByChain, *scalars: np.ndarray) -> Diagnostics:
    # Draws with no interval rank as the longest FRI of all.
    return diagnostics.diagnose(p_fire, [np.nan_to_num(mean_fri, nan=1e30), *scalars])


def is_resolved(p_fire: Curves, overlooked: Sequence[int]) -> Bool[np.ndarray, " sample"]:
    """`overlooked` are the samples where warm-up saw a mode that the draws lack."""
    agrees = diagnostics.by_quantity(p_fire)[0] <= diagnostics.RHAT_LIMIT
    return agrees & ~np.isin(np.arange(len(agrees)), overlooked)


def _stretches(is_poor: Bool[np.ndarray, " sample"]) -> list[np.ndarray]:
    """The samples, in groups that lie near each other."""
    poor = np.flatnonzero(is_poor)
    return np.split(poor, np.flatnonzero(np.diff(poor) > _JOINED_SAMPLES) + 1) if len(poor) else []


def _ages(record: Record, stretches: Sequence[np.ndarray]) -> str:
    spans = (f"{record.age_top[s[0]]:,.0f} to {record.age_bot[s[-1]]:,.0f}" for s in stretches)
    return f"{' and '.join(spans)} cal yr BP"


def unconverged_note(run: Run, trouble: str) -> Note:
    (rhat, ess), advice = run.diagnostics, "raise --max-sweeps."
    if run.overlooked and not trouble:
        trouble = "warm-up saw another reading of some peaks, which the draws lack"
    if run.out_of_time:
        advice = "time ran out. Run the same command with --resume to carry on."
    elif run.gave_up or (run.restarts > 1 and run.disagrees):
        advice = (
            f"tuning anew {run.restarts} times did not join the chains, and more sweeps may never "
            "do so. Try other penalties (see --search-seed), or --model pulses."
        )
    figures = f"{run.sweeps:,} sweeps (worst R-hat {rhat:.3f}, least ESS {ess:.0f})"
    cause = f": {trouble}" if trouble else ""
    text = f"not converged after {figures}{cause}. Do not rely on these results; {advice}"
    return warning("not-converged", text)


def unresolved_notes(record: Record, resolved: np.ndarray, mean_fri: ByChain) -> list[Note]:
    """Where the chains disagree, and whether that reaches the FRI."""
    if not (stretches := _stretches(~resolved)):
        return []
    ages = _ages(record, stretches[:_MOST_IN_NOTE])
    others = " and elsewhere" if len(stretches) > _MOST_IN_NOTE else ""
    text = f"the probability of fire is in doubt at {ages}{others}, shaded in the figure."
    if np.isfinite(mean_fri).any(axis=1).all():
        means, spread = np.nanmean(mean_fri, axis=1), np.nanstd(mean_fri, axis=1).mean()
        depends = np.ptp(means) > _FRI_RANGE_IN_SDS * spread
        text += (
            f" The chains' mean FRIs run from {means.min():,.0f} to {means.max():,.0f} years, so "
            f"the FRI {'depends' if depends else 'hardly depends'} on which of them is right."
        )
    return [warning("unresolved", f"{text} Do not report fires at those ages.")]


class PartVerdict(NamedTuple):
    """Of a network's lake, or its region. `where` is empty if that part has converged."""

    name: str
    diagnostics: Diagnostics
    where: str


def lake_verdict(record: Record, p_fire: Curves, *scalars: ByChain) -> PartVerdict:
    """The first of the `scalars` is the mean FRI."""
    whole = diagnose_fires(p_fire, *scalars)
    if whole.meets():
        return PartVerdict(record.name, whole, "")
    rhat, size = diagnostics.by_quantity(p_fire)
    is_poor = ~((rhat <= diagnostics.RHAT_LIMIT) & (size >= diagnostics.LEAST_ESS))
    worst = sorted(_stretches(is_poor), key=lambda samples: -rhat[samples].max())
    where = f"at {_ages(record, worst[:_MOST_IN_TROUBLE])}" if worst else "in its fit as a whole"
    return PartVerdict(record.name, whole, where)


def region_verdict(scalars: dict[str, np.ndarray]) -> PartVerdict:
    """The regional quantities need an ESS too, of their ranks."""
    each = {
        name: diagnostics.diagnose(diagnostics.ranks(draws)[..., None], [draws])
        for name, draws in scalars.items()
    }
    poor = [name for name, quantity in each.items() if not quantity.meets()]
    where = f"in {' and '.join(poor)}" if poor else ""
    return PartVerdict("the region", diagnostics.worst(each.values()), where)


def trouble(verdicts: Sequence[PartVerdict], most: int = _MOST_IN_TROUBLE) -> str:
    """The worst parts first; empty if all have converged."""
    poor = sorted((v for v in verdicts if v.where), key=lambda v: -v.diagnostics.rhat_max)
    others = f"; and {len(poor) - most} more" if len(poor) > most else ""
    return "; ".join(f"{v.name} {v.where}" for v in poor[:most]) + others
