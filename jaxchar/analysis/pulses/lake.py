"""One lake under the pulses model: from its record to the posterior of its line."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.analysis.fires.peaks import Chronology, Fires
from jaxchar.analysis.pulses import line
from jaxchar.analysis.pulses.filtering import Filtered, filter_record
from jaxchar.analysis.pulses.known import Dates, no_evidence, weigh_known_fires
from jaxchar.analysis.pulses.outside import Outside, dating_sd, outside_knowledge
from jaxchar.analysis.pulses.peaks import Pulses, find_pulses
from jaxchar.analysis.pulses.rule import rule_terms, stored_rule
from jaxchar.analysis.session import Session
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires

_LEAST_DRAWS = 1000
_DATE_DRAWS = 400
_DATING_STREAM = 2
_LEAST_HIDDEN_RATE = 1e-4  # Each year: a known fire may leave no trace however high the line.


class PulseLake(NamedTuple):
    filtered: Filtered
    chronology: Chronology
    pulses: Pulses
    dates: Float[np.ndarray, "pulse date"]
    terms: pd.DataFrame
    outside: Outside | None
    given_line: Float[np.ndarray, "line fri"]
    posterior: line.LinePosterior


def fit_pulses(record: Record, session: Session, known: KnownFires | None = None) -> PulseLake:
    settings, rule = session.settings, stored_rule()
    if settings.age_range is not None:
        record = record.between(*settings.age_range)
    outside = None if known is None else outside_knowledge(known, record, settings)
    draws = max(_LEAST_DRAWS, math.ceil(settings.min_ess))
    filtered = filter_record(record, session.executor, draws, settings.seed)
    pulses, chronology = find_pulses(filtered), Chronology(record)
    rng = np.random.default_rng([settings.seed, _DATING_STREAM])
    dates, terms = _possible_dates(rng, pulses, chronology), rule_terms(filtered, pulses)

    p_local, years = rule.p_local(rule.log_odds(terms)), record.duration.sum()
    rate = p_local.sum(axis=1) / years
    found_share = rule.found_share(rate, float(np.median(record.duration)))
    if outside is None:
        evidence = no_evidence(p_local)
    else:
        evidence = weigh_known_fires(
            record,
            Dates(pulses.age, dating_sd(record, pulses.age, dates.std(axis=1))),
            p_local,
            rate * (1 / found_share - 1) + _LEAST_HIDDEN_RATE,
            outside.fires,
            outside.complete_since,
        )
    age_variance = float(np.log(chronology.stretch(draws)).var())
    given_line = line.log_fri_given_line(
        evidence, years, rule.fri_factor * found_share, age_variance
    )
    burning = rule.log_odds_of_burning(terms)
    posterior = line.line_posterior(evidence, given_line, burning, settings.fri_prior)
    return PulseLake(filtered, chronology, pulses, dates, terms, outside, given_line, posterior)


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
