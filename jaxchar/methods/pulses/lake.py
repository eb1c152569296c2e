"""One lake under the pulses model: from its record to the posterior of its threshold."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.fitting.session import Session
from jaxchar.history.fires import Chronology, Fires
from jaxchar.history.summary import independent_draws
from jaxchar.methods.pulses import PulsesMethod, offset
from jaxchar.methods.pulses.filtering import Filtered, filter_record
from jaxchar.methods.pulses.known import Dates, no_evidence, weigh_known_fires
from jaxchar.methods.pulses.outside import Outside, dating_sd, outside_knowledge
from jaxchar.methods.pulses.peak_count import PeakCount, averaged, peak_terms
from jaxchar.methods.pulses.peaks import Pulses, find_pulses
from jaxchar.methods.pulses.rule import read_filtered, rule_terms, stored_rule
from jaxchar.model.rule import FireReading
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires

_DATE_DRAWS = 400
_DATING_STREAM = 2
_LEAST_HIDDEN_FIRES = 0.2  # A known fire may leave no trace however high the threshold.


class PulseLake(NamedTuple):
    """`given_offset` is the log density of the log FRI at each offset, under our own prior."""

    filtered: Filtered
    chronology: Chronology
    pulses: Pulses
    dates: Float[np.ndarray, "pulse date"]
    reading: FireReading
    p_by_peaks: Float[np.ndarray, " pulse"]
    log_odds: Float[np.ndarray, " pulse"]
    p_by_rule: Float[np.ndarray, "offset pulse"]
    outside: Outside | None
    given_offset: Float[np.ndarray, "offset fri"]
    posterior: offset.OffsetPosterior
    is_pooled: bool = False


def fit_pulses(
    record: Record, session: Session[PulsesMethod], known: KnownFires | None = None
) -> PulseLake:
    settings, rule = session.settings, stored_rule()
    if settings.age_range is not None:
        record = record.between(*settings.age_range)
    outside = None if known is None else outside_knowledge(known, record, settings)
    draws = independent_draws(settings.min_ess)
    filtered = filter_record(record, session.executor, draws, settings.seed)
    pulses, chronology = find_pulses(filtered), Chronology(record)
    rng = np.random.default_rng([settings.seed, _DATING_STREAM])
    dates = _possible_dates(rng, pulses, chronology)
    reading, peaks = read_filtered(filtered, session.executor), peak_terms(filtered, pulses)
    reading = averaged(reading, peaks, PeakCount(**rule.peak_count))
    terms, years = rule_terms(filtered, pulses, reading), record.duration.sum()

    p_local, hidden = rule.at_each_offset(terms, reading)
    if outside is None:
        evidence = no_evidence(p_local)
    else:
        evidence = weigh_known_fires(
            record,
            Dates(pulses.age, dating_sd(record, pulses.age, dates.std(axis=1))),
            p_local,
            (hidden + _LEAST_HIDDEN_FIRES) / years,
            outside.fires,
            outside.complete_since,
        )
    fires = evidence.p_local.sum(axis=1) + (1 - evidence.p_matched).sum(axis=1)
    fires += hidden * (1 - evidence.listed_years / years)
    age_sd, ours = float(np.log(chronology.stretch(draws)).std()), rule.log_prior(offset.LOG_FRI)
    given_offset = special.log_softmax(
        offset.log_fri_likelihood(fires, years, age_sd) + ours, axis=1
    )
    posterior = offset.offset_posterior(
        evidence, fires, given_offset, float(reading.log_odds_of_burning)
    )
    if settings.fri_prior is not None:
        theirs = offset.log_inverse_gamma(offset.LOG_FRI, settings.fri_prior)
        posterior = offset.offset_posterior(evidence, fires, given_offset - ours + theirs, np.inf)
    return PulseLake(
        filtered,
        chronology,
        pulses,
        dates,
        reading,
        peaks.p_local(rule.peak_count["weights"]),
        rule.log_odds(terms),
        p_local,
        outside,
        given_offset,
        posterior,
    )


def _possible_dates(
    rng: np.random.Generator, pulses: Pulses, chronology: Chronology
) -> Float[np.ndarray, "pulse date"]:
    """In proportion to where each pulse's charcoal arrived, with the age model's error."""
    share, number = pulses.share, len(pulses.age)
    wanted = np.arange(number)[:, None] + rng.random((number, _DATE_DRAWS))
    entry = np.searchsorted(np.cumsum(share.data), wanted)
    entry = np.clip(entry, share.indptr[:-1, None], share.indptr[1:, None] - 1)
    sample, draw = share.indices[entry].ravel(), np.tile(np.arange(_DATE_DRAWS), number)
    placed = Fires(_DATE_DRAWS, draw, sample, sample, sample)
    return chronology.possible_dates(rng, placed).reshape(number, _DATE_DRAWS)
