"""One lake under the pulses model: its episodes, and its tables."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxchar.errors import InputError
from jaxchar.history.crests import and_lone_extreme, char_of
from jaxchar.history.draws import bounded, summarise
from jaxchar.history.fires import FIRE_COLUMNS, Chronology, Fires, History, at_samples, char_unit
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR, FRI_COLUMNS
from jaxchar.history.summary import Summary, independent_draws
from jaxchar.history.verdict import shows_only_noise
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.pulses import known, rule
from jaxchar.methods.pulses.arrivals import Pulses, find_pulses, possible_dates
from jaxchar.methods.pulses.filtering import Filtered, filter_records, slice_record
from jaxchar.methods.pulses.options import LISTED_PROBABILITY, PulsesOptions
from jaxchar.model.pulses import LEAST_SCATTER
from jaxchar.notes import Note, warning
from jaxchar.pool import Job
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.records.record import tamed
from jaxchar.sampling.runtime.devices import MOST_SLOTS
from jaxchar.sampling.session import Ahead, Session

_PREDICTIVE_DRAWS = 200
_SIGNIFICANCE, _LEAST_SCATTER_RATIO, _MOST_SCATTER_RATIO = 0.01, 0.5, 1.2

_FILTERING = "filtering"
_BYTES_IN_A_DRAW = 256  # For each slice, with the scratch memory.
_EPISODE_STREAM = 2
_SURE = 30.0  # In the log odds.
_REASONS = ("size", "contrast", "support")
_TERMS = ("size_term", "contrast_term", "support_term")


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


def _filtered(record: Record, session: Session[PulsesOptions]) -> Filtered:
    if _FILTERING in session.ahead:
        return session.ahead[_FILTERING]
    draws = independent_draws(session.settings.min_ess)
    [filtered] = filter_records([tamed(record)], session.executor, draws, session.settings.seed)
    return filtered


def filter_together(records: Sequence[Record], session: Session[PulsesOptions]) -> Iterator[Ahead]:
    """Records of one size go in calls of one width, so that each size compiles once."""
    settings, executor, alike = session.settings, session.executor, defaultdict(list)
    draws = independent_draws(settings.min_ess)

    def as_filtered(number: int) -> Record:
        return tamed(settings.cut_to_range(records[number]))

    for number in range(len(records)):
        try:
            model = slice_record(as_filtered(number)).model
        except InputError:  # Its fit will say why.
            yield number, {}
        else:
            alike[jax.tree.structure(model), len(model.slices.amount)].append(number)
    has_begun = False
    for (_, slices), numbers in alike.items():
        most = min(len(numbers), MOST_SLOTS * len(executor.devices))
        width = executor.batch_size(_BYTES_IN_A_DRAW * slices * draws, most)
        for first in range(0, len(numbers), width):
            some = numbers[first : first + width]
            if has_begun and session.is_out_of_time():
                yield from ((number, {}) for number in some)
                continue
            has_begun, cut = True, [as_filtered(number) for number in some]
            filtered = filter_records(cut, executor, draws, settings.seed, width)
            yield from ((n, {_FILTERING: one}) for n, one in zip(some, filtered, strict=True))


def listed_ages(
    record: Record, session: Session[PulsesOptions], ensemble: Fires
) -> Float[np.ndarray, " fire"]:
    """Those that a default fit would list, without the rest of the fit."""
    if shows_only_noise(record):
        return and_lone_extreme(record, np.empty(0))
    filtered = _filtered(record, session)
    pulses = find_pulses(filtered, char_of(record))
    p_local = special.expit(rule.measure(filtered, pulses, ensemble).log_odds())
    return and_lone_extreme(record, pulses.age[p_local >= LISTED_PROBABILITY])


def summarise_pulses(
    record: Record, session: Session[PulsesOptions], given: KnownFires | None
) -> Summary:
    settings = session.settings
    record = settings.cut_to_range(record)
    local = None if given is None else known.local_dates(given, record, settings)
    ensemble, draws = Job(ensemble_peaks, record), independent_draws(settings.min_ess)
    filtered, is_all_noise = _filtered(record, session), shows_only_noise(record)
    pulses, chronology = find_pulses(filtered, char_of(record)), Chronology(record)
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
    shape, scale = settings.fri_prior or FLAT_FRI_PRIOR
    history = _history(filtered, pulses, chronology, is_episode, in_draws, (shape, scale))
    scatter = functools.partial(scatter_check, filtered=filtered)
    summary = Summary(
        history._replace(listed=_fire_table(record, pulses, table, is_listed)),
        session,
        signal_index.of_record(record),
        scatter if record.measure == "count" else None,
    )
    row = summary.row
    row |= {
        "threshold": cut,
        **bounded("line", np.median(sizes, axis=1)),
        "expected_fires": record.duration.sum() / row["mean_fri"],
    }
    summary.tables |= {
        "pulses": table,
        "lines": rule.line_table(pulses, log_odds - log_cut, log_cut, chronology, (shape, scale)),
        "known_fires": known.known_table(local, matched),
    }
    if not summary.has_fri:
        summary.tables["lines"][FRI_COLUMNS] = np.nan
    summary.about |= {
        "parameters": filtered.parameters._asdict(),
        "log_likelihood": filtered.log_likelihood,
        "rule": rule.stored_rule() | {"listed_probability": cut},
    }
    summary.notes += known.known_notes(local, settings)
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
    filtered: Filtered,
    pulses: Pulses,
    chronology: Chronology,
    is_episode: Bool[np.ndarray, "draw pulse"],
    log_odds: Float[np.ndarray, "draw pulse"],
    prior: tuple[float, float],
) -> History:
    p_fire = np.minimum(special.expit(log_odds) @ pulses.share, 1).astype(np.float32)
    return History(
        chronology,
        filtered.sliced.of_samples("exposure"),
        char_unit(filtered.record),
        np.asarray(filtered.draws.background).T[None],
        np.asarray(filtered.draws.foreground).T[None],
        p_fire[None],
        at_samples(is_episode, pulses.sample),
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


def _fire_table(
    record: Record, pulses: Pulses, table: pd.DataFrame, is_listed: np.ndarray
) -> pd.DataFrame:
    ends = {"age_top": record.age_top[pulses.sample], "age_bot": record.age_bot[pulses.sample]}
    table = table.assign(probability=table["p_local"], **ends)[is_listed]
    return table.reindex(columns=[*FIRE_COLUMNS, *_REASONS, *_TERMS])
