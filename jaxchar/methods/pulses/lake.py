"""One lake under the pulses model: whether it holds any peaks, its episodes, and its tables."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float
from scipy import special

from jaxchar.helpers import Job
from jaxchar.history.checks import signal_to_noise
from jaxchar.history.draws import bounded, summarise
from jaxchar.history.fires import FIRE_COLUMNS, Chronology, Fires, History, sample_exposure
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR, draw_mean_fri, intervals_between
from jaxchar.history.summary import Summary, independent_draws
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.pulses import known, rule
from jaxchar.methods.pulses.arrivals import Pulses, find_pulses, possible_dates
from jaxchar.methods.pulses.filtering import Filtered, filter_record, scatter_scores
from jaxchar.methods.pulses.options import (
    FEW_FIRES,
    FIRES,
    LISTED_PROBABILITY,
    NOISE,
    TOO_COARSE,
    PulsesOptions,
)
from jaxchar.model.pulses import LEAST_SCATTER, PulseParameters, PulsesModel
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.sampling.runtime.devices import Executor
from jaxchar.sampling.session import Session

MOST_SIGNAL_IN_NOISE, _MOST_INDEX_IN_NOISE = 3.2, 6.0
_PULSE_YEARS = (15.0, 200.0, 1e9)  # Frequent pulses, rare ones, and none.
# Thicker than the rule's simulations, and with too few between episodes for them to stand apart.
_COARSE_YEARS, _COARSE_SHARE_OF_FRI = 30.0, 0.1
_ALWAYS_COARSE_YEARS = 60.0  # A fire in most such samples looks like a long FRI.
_LEAST_FIRES = 3
_PREDICTIVE_DRAWS = 200
_SIGNIFICANCE, _LEAST_SCATTER_RATIO, _MOST_SCATTER_RATIO = 0.01, 0.5, 1.2

_EPISODE_STREAM = 2
_SURE = 30.0  # In the log odds.
_REASONS = ("size", "pieces", "background_pieces", "contrast", "support")
_TERMS = ("size_term", "contrast_term", "support_term")


def log_bayes_factor(group: tuple[PulsesModel, PulseParameters], pooled: PulseParameters) -> Array:
    """For pulses against none, with the scatter summed over."""
    model, fitted = group

    def log_evidence(pulse_years: Array) -> Array:
        parameters = fitted._replace(pulse_years=pulse_years, patch_mm=pooled.patch_mm)
        return jax.nn.logsumexp(scatter_scores(model, parameters))

    *some, none = jax.lax.map(log_evidence, jnp.asarray(_PULSE_YEARS))
    return jnp.logaddexp(*some) - jnp.log(2.0) - none


def has_clear_index(through_time: Any) -> Any:
    return (through_time >= _MOST_INDEX_IN_NOISE).mean() > 0.5


def is_noise(filtered: Filtered, signal: float, executor: Executor) -> bool:
    """Both indices, and the filter itself, must say so. This alone judges the whole record."""
    if signal >= MOST_SIGNAL_IN_NOISE:
        return False
    if has_clear_index(signal_index.through_time(filtered.record)):
        return False
    group, pooled = (filtered.sliced.model, filtered.parameters), executor.share(PulseParameters())
    return bool(executor.map(log_bayes_factor, [group], pooled)[0] < 0)


def _verdict(record: Record, row: Mapping[str, Any], noise: bool) -> tuple[str, list[Note]]:
    """How much the record answers, from its row of the summary; and any warning."""
    sample_years = float(np.median(record.duration))
    if noise:
        text = (
            "no peaks stand out from the scatter of the counts, so there is no sign of "
            f"local fires. Fires in most of these {sample_years:,.0f}-year samples would look the "
            "same. Report the CHAR alone; a peak is listed only if it matches --known-fires."
        )
        return NOISE, [warning("noise", text)]
    is_crowded = sample_years > _COARSE_SHARE_OF_FRI * row["mean_fri"]
    if sample_years > (_COARSE_YEARS if is_crowded else _ALWAYS_COARSE_YEARS):
        text = (
            f"samples of {sample_years:,.0f} years are too coarse to tell close fires "
            "apart, so the interval between episodes follows the slicing. Count thinner slices."
        )
        return TOO_COARSE, [warning("too-coarse", text)]
    return (FIRES if row["n_fires"] >= _LEAST_FIRES else FEW_FIRES), []


def scatter_check(rng: np.random.Generator, filtered: Filtered) -> tuple[float, float]:
    """Pearson's χ² over that of counts drawn from the fitted negative binomial, and its p-value."""
    rate = np.add(*(np.asarray(part)[:, :_PREDICTIVE_DRAWS] for part in filtered.draws[:2]))
    mean = np.clip(rate.T.astype(float) * filtered.sliced.of_samples("exposure"), 1e-3, 1e12)
    patch_mm = float(np.asarray(filtered.parameters.patch_mm))
    cv2 = patch_mm / filtered.sliced.of_samples("millimetres").astype(float) + LEAST_SCATTER**2
    drawn = rng.poisson(rng.gamma(1 / cv2, mean * cv2))
    observed, replicated = (
        (np.square(count - mean) / (mean + cv2 * mean**2)).sum(axis=1)
        for count in (filtered.record.count, drawn)
    )
    return float(observed.mean() / replicated.mean()), float((replicated >= observed).mean())


def scatter_notes(ratio: float, p_value: float) -> list[Note]:
    """A long record makes a slight misfit significant, so it must also be large."""
    if p_value < _SIGNIFICANCE and ratio > _MOST_SCATTER_RATIO:
        text = (
            f"the counts scatter more than the model allows ({ratio:.1f} times the "
            "variance), so some peaks may be noise. Check the counts and volumes for errors."
        )
    elif p_value > 1 - _SIGNIFICANCE and ratio < _LEAST_SCATTER_RATIO:
        text = (
            f"the counts are smoother than counted pieces usually are ({ratio:.2f} times "
            "the variance). If they were interpolated or averaged, fit the raw counts."
        )
    else:
        return []
    return [warning("scatter", text)]


def _filtered(record: Record, session: Session[PulsesOptions]) -> tuple[Filtered, float, bool]:
    """With its signal-to-noise ratio, and whether it is all noise."""
    draws = independent_draws(session.settings.min_ess)
    filtered = filter_record(record, session.executor, draws, session.settings.seed)
    signal = signal_to_noise(filtered.pieces, filtered.sliced.of_samples("exposure"))
    return filtered, signal, is_noise(filtered, signal, session.executor)


def listed_ages(
    record: Record, session: Session[PulsesOptions], ensemble: Fires
) -> Float[np.ndarray, " fire"]:
    """Those that a default fit would list, without the rest of the fit."""
    filtered, _, is_all_noise = _filtered(record, session)
    pulses = find_pulses(filtered)
    p_local = special.expit(rule.measure(filtered, pulses, ensemble).log_odds())
    return pulses.age[(p_local >= LISTED_PROBABILITY) & (not is_all_noise)]


def summarise_pulses(
    record: Record, session: Session[PulsesOptions], given: KnownFires | None
) -> Summary:
    settings = session.settings
    record = settings.cut_to_range(record)
    local = None if given is None else known.local_dates(given, record, settings)
    ensemble, draws = Job(ensemble_peaks, record), independent_draws(settings.min_ess)
    filtered, signal, is_all_noise = _filtered(record, session)
    pulses, chronology = find_pulses(filtered), Chronology(record)
    measures = rule.measure(filtered, pulses, ensemble.result())
    rng = np.random.default_rng([settings.seed, _EPISODE_STREAM])
    dates = possible_dates(rng, pulses, chronology)

    cut, by_rule = settings.threshold or LISTED_PROBABILITY, measures.log_odds()
    matched = known.weigh(record, pulses.age, dates.std(axis=1), special.expit(by_rule), local)
    log_odds = np.clip(special.logit(matched.p_local), -_SURE, _SURE)
    log_cut = min(float(special.logit(cut)), 2 * _SURE)
    in_draws = measures._replace(size=pulses.sizes.T).log_odds()
    # The draws hold the filter's doubt about each size, centred on the rule's own answer.
    in_draws += log_odds - np.median(in_draws, axis=0)
    if is_all_noise:
        log_odds, in_draws = (np.where(matched.is_known, x, -_SURE) for x in (log_odds, in_draws))
    move = rule.CUT_SD * rng.normal(size=(draws, 1))
    is_episode = (in_draws >= log_cut + move) | matched.is_known
    is_listed = (log_odds >= log_cut) | matched.is_known

    sizes = rule.sizes_at(pulses, by_rule - log_cut, rule.CUT_SD * np.array([0, -1.96, 1.96]))
    sizes *= np.nan if is_all_noise else 1
    table = _pulse_table(pulses, dates, measures, special.expit(log_odds), sizes)
    shape, scale = settings.fri_prior or WEAK_FRI_PRIOR
    history = _history(rng, filtered, pulses, chronology, is_episode, in_draws, (shape, scale))
    scatter = functools.partial(scatter_check, filtered=filtered)
    summary = Summary(
        history._replace(listed=_fire_table(pulses, table, is_listed)),
        session,
        signal_index.of_record(record),
        scatter if record.measure == "count" else None,
        signal,
    )
    row = summary.row
    verdict, notes = _verdict(record, row, is_all_noise)
    row |= {
        "threshold": cut,
        **bounded("line", np.median(sizes, axis=1)),
        "verdict": verdict,
        "expected_fires": record.duration.sum() / row["mean_fri"],
    }
    summary.tables |= {
        "pulses": table,
        "lines": rule.line_table(pulses, log_odds - log_cut, log_cut, chronology, (shape, scale)),
        "known_fires": known.known_table(local, matched),
    }
    summary.about |= {
        "parameters": filtered.parameters._asdict(),
        "log_likelihood": filtered.log_likelihood,
        "rule": rule.stored_rule() | {"listed_probability": cut},
    }
    summary.notes += known.known_notes(local, settings) + notes
    summary.notes += scatter_notes(row["dispersion"], row["dispersion_p_value"])
    if settings.fri_prior and shape > row["n_fires"] / 2:
        text = (
            "your --fri-prior sets this FRI as much as the record does. Run without it to see what "
            "the record says."
        )
        summary.notes.append(warning("strong-prior", text))
    summary.posterior |= {
        "line_offset": ((), -move.T),
        "pulse_size": (("pulse",), pulses.sizes.T[None]),
        "is_local": (("pulse",), is_episode[None]),
    }
    return summary


def _history(
    rng: np.random.Generator,
    filtered: Filtered,
    pulses: Pulses,
    chronology: Chronology,
    is_episode: Bool[np.ndarray, "draw pulse"],
    log_odds: Float[np.ndarray, "draw pulse"],
    prior: tuple[float, float],
) -> History:
    draw, pulse = np.nonzero(is_episode)
    fires = Fires(len(is_episode), draw, *[pulses.sample[pulse]] * 3)
    p_fire = np.minimum(special.expit(log_odds) @ pulses.share, 1).astype(np.float32)
    return History(
        chronology,
        filtered.sliced.of_samples("exposure"),
        sample_exposure(filtered.record)[1],
        np.asarray(filtered.draws.background).T[None],
        np.asarray(filtered.draws.foreground).T[None],
        p_fire[None],
        fires,
        pulses.magnitudes[pulse, draw],
        draw_mean_fri(rng, *intervals_between(fires, chronology).totals(), prior)[None],
        prior,
    )


def _pulse_table(
    pulses: Pulses,
    dates: np.ndarray,
    measures: rule.Measures,
    p_local: np.ndarray,
    sizes: np.ndarray,
) -> pd.DataFrame:
    age, (_, lower, upper), weighted = pulses.age, summarise(dates.T), measures.weighted()
    size = bounded("size", summarise(pulses.sizes.T))
    return pd.DataFrame(
        {
            **bounded("age", (age, np.minimum(lower, age), np.maximum(upper, age))),
            "size": size.pop("size"),
            "p_local": p_local,
            **size,
            **bounded("line", sizes),
            "pieces": pulses.pieces,
            "background_pieces": pulses.background_pieces,
            "contrast": measures.contrast,
            "support": measures.support,
            **{term: weighted[term.removesuffix("_term")] for term in _TERMS},
        }
    )


def _fire_table(pulses: Pulses, table: pd.DataFrame, is_listed: np.ndarray) -> pd.DataFrame:
    # A fire's size is that in the draws which have its pulse; the others bear on its probability.
    sizes = [summarise(row[row > 0] if row.any() else row) for row in pulses.magnitudes[is_listed]]
    magnitude, table = bounded("magnitude", np.reshape(sizes, (-1, 3)).T), table[is_listed]
    table = table.assign(probability=table["p_local"], **magnitude)
    return table[[*FIRE_COLUMNS, *_REASONS, *_TERMS]].reset_index(drop=True)
