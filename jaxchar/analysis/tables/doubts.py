"""What a run that has not converged leaves in doubt, and what to do about it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxchar.analysis.curves import Curves
from jaxchar.records import Record
from jaxchar.sampling import diagnostics
from jaxchar.sampling.runtime.driver import Run

_JOINED_SAMPLES, _MOST_STRETCHES = 20, 5
_FRI_RANGE_IN_SDS = 0.5


def is_resolved(
    p_fire: Curves, overlooked: Sequence[int] | np.ndarray
) -> Bool[np.ndarray, " sample"]:
    agrees = diagnostics.by_quantity(p_fire)[0] <= diagnostics.RHAT_LIMIT
    return agrees & ~np.isin(np.arange(len(agrees)), overlooked)


def stretches(is_poor: Any) -> list[np.ndarray]:
    """The samples, in groups that lie near each other."""
    poor = np.flatnonzero(is_poor)
    return np.split(poor, np.flatnonzero(np.diff(poor) > _JOINED_SAMPLES) + 1) if len(poor) else []


def span_of(record: Record, samples: np.ndarray) -> str:
    return f"{record.age_top[samples[0]]:,.0f} to {record.age_bot[samples[-1]]:,.0f}"


def unconverged_note(run: Run, trouble: str) -> str:
    (rhat, ess), advice = run.diagnostics, "raise --max-sweeps."
    if run.overlooked:
        trouble = "warm-up saw another reading of some peaks, which the draws lack"
    if run.out_of_time:
        advice = "time ran out. Run the same command with --resume to carry on."
    elif run.gave_up or (run.restarts > 1 and run.disagrees):
        advice = (
            f"tuning anew {run.restarts} times did not join the chains, and more sweeps may never "
            "do so. Try other penalties (see --search-seed), or --model pulses."
        )
    return (
        f"Warning: not converged after {run.sweeps:,} sweeps (worst R-hat {rhat:.3f}, least ESS "
        f"{ess:.0f}){': ' * bool(trouble)}{trouble}. Do not rely on these results; {advice}"
    )


def unresolved_notes(
    record: Record, resolved: Any, mean_fri: Float[np.ndarray, "chain draw"]
) -> list[str]:
    """Where the chains disagree, and whether that reaches the FRI."""
    if not (groups := stretches(~resolved)):
        return []
    ages = ", ".join(span_of(record, samples) for samples in groups[:_MOST_STRETCHES])
    note = f"Warning: the probability of fire is in doubt at {ages} cal yr BP"
    note += f"{' and elsewhere' * (len(groups) > _MOST_STRETCHES)}, shaded in the figure."
    if np.isfinite(mean_fri).any(axis=1).all():
        means, spread = np.nanmean(mean_fri, axis=1), np.nanstd(mean_fri, axis=1).mean()
        depends = np.ptp(means) > _FRI_RANGE_IN_SDS * spread
        note += (
            f" The chains' mean FRIs run from {means.min():,.0f} to {means.max():,.0f} years, so "
            f"the FRI {'depends' if depends else 'hardly depends'} on which of them is right."
        )
    return [note]
