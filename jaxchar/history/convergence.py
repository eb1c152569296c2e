"""For a method that runs chains: whether they agree, what they leave in doubt, and what to do."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxchar.history import checks
from jaxchar.history.curves import Curves, flat
from jaxchar.history.fires import History
from jaxchar.history.summary import Summary
from jaxchar.model.arrays import pad_rows
from jaxchar.model.lake import LakeModel
from jaxchar.records import Record
from jaxchar.sampling import diagnostics
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.predictive import replicate
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.session import Session

_JOINED_SAMPLES, _MOST_STRETCHES = 20, 5
_FRI_RANGE_IN_SDS = 0.5


class Sampled(NamedTuple):
    """A lake's own part of a run. In a network it has converged only if the whole run has.

    `fitted` is the model and the draws of its likelihood's parameters, unless counts are Poisson.
    `overlooked` are its samples where warm-up saw a mode that the draws lack.
    """

    run: Run
    diagnostics: Diagnostics
    trouble: str = ""
    fitted: tuple[LakeModel, np.ndarray] | None = None
    overlooked: Sequence[int] | np.ndarray = ()


def diagnose_fires(
    p_fire: Curves, mean_fri: Float[np.ndarray, "chain draw"], *scalars: np.ndarray
) -> Diagnostics:
    # Draws with no interval rank as the longest FRI of all.
    return diagnostics.diagnose(p_fire, [np.nan_to_num(mean_fri, nan=1e30), *scalars])


def sampled_summary(history: History, session: Session, sampled: Sampled) -> Summary:
    def scatter(rng: np.random.Generator) -> tuple[float, float]:
        mean = flat(history.background + history.foreground) * history.exposure.astype(np.float32)
        if sampled.fitted is None:
            return checks.scatter_check(rng, record.count, mean)
        model, parameters = sampled.fitted

        def from_likelihood(means: np.ndarray, picked: np.ndarray) -> np.ndarray:
            chosen = parameters.reshape(len(parameters), len(mean))[:, picked]
            padded = pad_rows(means, len(model.counts.count))
            return replicate(rng, model.likelihood, padded, chosen)

        return checks.scatter_check(rng, record.count, mean, from_likelihood)

    record, run, settings = history.chronology.record, sampled.run, session.settings
    summary = Summary(history, session, scatter)
    converged = run.has_converged(settings.min_ess, settings.max_rhat)
    summary.row |= sampled.diagnostics._asdict() | {"converged": converged}
    summary.about |= {"replicas": run.replicas, "sweeps": run.sweeps}
    if run.out_of_time:
        summary.about["out_of_time"] = True
    if not converged:
        resolved = is_resolved(history.p_fire, sampled.overlooked)
        summary.tables["intervals"]["resolved"] = resolved
        summary.notes.append(unconverged_note(run, sampled.trouble))
        summary.notes += unresolved_notes(record, resolved, summary.posterior["mean_fri"][1])
    return summary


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
    if run.overlooked and not trouble:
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
    ages = " and ".join(span_of(record, samples) for samples in groups[:_MOST_STRETCHES])
    note = f"Warning: the probability of fire is in doubt at {ages} cal yr BP"
    note += f"{' and elsewhere' * (len(groups) > _MOST_STRETCHES)}, shaded in the figure."
    if np.isfinite(mean_fri).any(axis=1).all():
        means, spread = np.nanmean(mean_fri, axis=1), np.nanstd(mean_fri, axis=1).mean()
        depends = np.ptp(means) > _FRI_RANGE_IN_SDS * spread
        note += (
            f" The chains' mean FRIs run from {means.min():,.0f} to {means.max():,.0f} years, so "
            f"the FRI {'depends' if depends else 'hardly depends'} on which of them is right."
        )
    return [f"{note} Do not report fires at those ages."]
