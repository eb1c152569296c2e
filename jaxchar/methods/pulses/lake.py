"""One lake under the pulses model: from its record to draws of episodes, and its own tables."""

import functools

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxchar.helpers import Job
from jaxchar.history.checks import signal_to_noise
from jaxchar.history.draws import bounded, summarise
from jaxchar.history.fires import FIRE_COLUMNS, Chronology, Fires, History, sample_exposure
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR, draw_mean_fri, intervals_between
from jaxchar.history.summary import Summary, independent_draws
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.pulses import checks, known, rule
from jaxchar.methods.pulses.arrivals import Pulses, find_pulses, possible_dates
from jaxchar.methods.pulses.filtering import Filtered, filter_record
from jaxchar.methods.pulses.options import LISTED_PROBABILITY, PulsesOptions
from jaxchar.notes import warning
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.sampling.session import Session

_EPISODE_STREAM = 2
_SURE = 30.0  # In the log odds.
_REASONS = ("size", "pieces", "background_pieces", "contrast", "support")
_TERMS = ("size_term", "contrast_term", "support_term")


def _filtered(record: Record, session: Session[PulsesOptions]) -> tuple[Filtered, float, bool]:
    """With its signal-to-noise ratio, and whether it is all noise."""
    draws = independent_draws(session.settings.min_ess)
    filtered = filter_record(record, session.executor, draws, session.settings.seed)
    signal = signal_to_noise(filtered.pieces, filtered.sliced.of_samples("exposure"))
    return filtered, signal, checks.is_noise(filtered, signal, session.executor)


def listed_ages(
    record: Record, session: Session[PulsesOptions], ensemble: Fires
) -> Float[np.ndarray, " fire"]:
    """Those that a default fit would list, without the rest of the fit."""
    filtered, _, is_noise = _filtered(record, session)
    pulses = find_pulses(filtered)
    p_local = special.expit(rule.measure(filtered, pulses, ensemble).log_odds())
    return pulses.age[(p_local >= LISTED_PROBABILITY) & (not is_noise)]


def summarise_pulses(
    record: Record, session: Session[PulsesOptions], given: KnownFires | None
) -> Summary:
    settings = session.settings
    record = settings.cut_to_range(record)
    local = None if given is None else known.local_dates(given, record, settings)
    ensemble, draws = Job(ensemble_peaks, record), independent_draws(settings.min_ess)
    filtered, signal, is_noise = _filtered(record, session)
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
    if is_noise:
        log_odds, in_draws = (np.where(matched.is_known, x, -_SURE) for x in (log_odds, in_draws))
    move = rule.CUT_SD * rng.normal(size=(draws, 1))
    is_episode = (in_draws >= log_cut + move) | matched.is_known
    is_listed = (log_odds >= log_cut) | matched.is_known

    sizes = rule.sizes_at(pulses, by_rule - log_cut, rule.CUT_SD * np.array([0, -1.96, 1.96]))
    sizes *= np.nan if is_noise else 1
    table = _pulse_table(pulses, dates, measures, special.expit(log_odds), sizes)
    shape, scale = settings.fri_prior or WEAK_FRI_PRIOR
    history = _history(rng, filtered, pulses, chronology, is_episode, in_draws, (shape, scale))
    scatter = functools.partial(checks.scatter_check, filtered=filtered)
    summary = Summary(
        history._replace(listed=_fire_table(pulses, table, is_listed)),
        session,
        signal_index.of_record(record),
        scatter if record.measure == "count" else None,
        signal,
    )
    row = summary.row
    verdict, notes = checks.verdict(record, row, is_noise)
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
    summary.notes += checks.scatter_notes(row["dispersion"], row["dispersion_p_value"])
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
