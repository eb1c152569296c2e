"""A record beside a copy with thicker samples, fewer pieces or washed-in charcoal: the same fires.

That is true without labels, so real cores can teach it.
"""

from dataclasses import replace

import numpy as np

from jaxchar.methods.pulses.filtering import smoothed_samples
from jaxchar.model.rule_inputs import RuleInputs, make_rule_inputs
from jaxchar.simulation import sediment

SAMPLES = 384
_LEAST_SAMPLES, _MOST_SAMPLE_YEARS = 120, 30


def merged(record):
    """As if sliced twice as thick. An odd sample at the bottom is dropped."""
    end = len(record) // 2 * 2
    upper, lower = slice(0, end, 2), slice(1, end, 2)
    columns = {name: getattr(record, name)[upper] for name in ("depth_top", "age_top")}
    columns |= {name: getattr(record, name)[lower] for name in ("depth_bot", "age_bot")}
    for name in ("count", "volume"):
        columns[name] = getattr(record, name)[upper] + getattr(record, name)[lower]
    return replace(record, **columns)


def thinned(rng, record, share):
    count = rng.binomial(record.count.astype(int), share).astype(float)
    return replace(record, count=count, volume=record.volume * share)


def washed_in(rng, record):
    exposure = smoothed_samples(record)[0]
    wander = sediment.red_noise(rng, len(record), rng.uniform(0.15, 0.5), rng.uniform(2, 100))
    pieces = np.exp(rng.uniform(np.log(0.3), np.log(2))) * record.count.sum()
    extra = rng.poisson(pieces * exposure * wander / exposure.sum())
    return thinned(rng, replace(record, count=record.count + extra), rng.uniform(0.4, 1))


def can_teach(record):
    """Thick samples or stray pieces would lose real evidence in the copy."""
    return (
        record.measure == "count"
        and len(record) >= _LEAST_SAMPLES
        and np.median(record.duration) <= _MOST_SAMPLE_YEARS
        and record.count.mean() >= 0.3
    )


def pair(rng, record):
    """The inputs of a random stretch of the record and of its copy, stacked."""
    length = min(len(record), rng.integers(_LEAST_SAMPLES, 2 * SAMPLES), SAMPLES) // 2 * 2
    first = rng.integers(len(record) - length + 1)
    columns = ("depth_top", "depth_bot", "age_top", "age_bot", "count", "volume")
    part = replace(record, **{name: getattr(record, name)[first:][:length] for name in columns})
    kind = rng.choice(["merged", "thinned", "washed in"], p=[0.4, 0.3, 0.3])
    if kind == "thinned":
        copy = thinned(rng, part, rng.uniform(0.35, 0.6))
    else:
        copy = merged(part) if kind == "merged" else washed_in(rng, part)
    both = (make_rule_inputs(r.count, *smoothed_samples(r)[:2], size=SAMPLES) for r in (part, copy))
    features, years, ends = map(np.stack, zip(*both, strict=True))
    return RuleInputs(features.astype(np.float16), years.astype(np.float32), ends.astype(np.int16))
