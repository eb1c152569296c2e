"""What the episodes imply for the FRI of fires within 500 m, and what known fires add to that."""

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.methods.pulses.known import LISTED_SHARES
from jaxchar.methods.pulses.outside import Outside
from jaxchar.methods.pulses.rule import SIZE_FLOOR_YEARS, stored_rule
from jaxchar.records import Record

_LOG_FRI = np.linspace(0, np.log(1e7), 1600)
_MOST_SIZE_YEARS = 750.0  # The whole of the nearby charcoal. Only an absurd sample has more.
LEAST_TO_BOUND = 3  # Episodes and known fires.


def terms(
    years: float, episodes: float, sizes: Float[np.ndarray, " pulse"], prior: tuple[float, float]
) -> dict[str, float]:
    """Of the line for the log local FRI. Where fires are rare, each holds more years' charcoal.

    The interval counts the years beyond the first and last episodes, so that it needs none. The
    size is that of the pulse in which a random piece of charcoal came.
    """
    sizes = np.minimum(sizes, _MOST_SIZE_YEARS)
    return {
        "constant": 1.0,
        "interval": float(np.log((prior[1] + years) / (prior[0] + episodes))),
        "size": float(np.log(sizes @ sizes / (sizes.sum() + 1) + SIZE_FLOOR_YEARS)),
    }


def local_fri(
    record: Record,
    listed: int,
    episodes: float,
    sizes: Float[np.ndarray, " pulse"],
    prior: tuple[float, float],
    outside: Outside | None,
) -> tuple[float, float, float]:
    """The geometric mean and the 95% interval. `episodes` is the mean number over draws."""
    line, own = stored_rule()["local_fri"], terms(record.duration.sum(), episodes, sizes, prior)
    mean = sum(line[name] * term for name, term in own.items())
    variance = line["sd"] ** 2 + line["interval"] ** 2 / (prior[0] + episodes)
    log_density = -((_LOG_FRI - mean) ** 2) / variance / 2
    if outside is not None:
        log_density = log_density + _known_log_likelihood(record, outside)
    weight = special.softmax(log_density)
    lower, upper = np.exp(np.interp([0.025, 0.975], np.cumsum(weight) - weight / 2, _LOG_FRI))
    is_bounded = max(listed, len(outside.fires.age) if outside else 0) >= LEAST_TO_BOUND
    return float(np.exp(weight @ _LOG_FRI)), float(lower), float(upper) if is_bounded else np.nan


def _known_log_likelihood(record: Record, outside: Outside) -> Float[np.ndarray, " fri"]:
    """Known fires are a Poisson process: all of the fires while complete, and a share before."""
    ages, since = (
        outside.fires.age,
        -np.inf if outside.complete_since is None else outside.complete_since,
    )
    complete, whole = (
        np.clip(end - record.age_top, 0, record.duration).sum()
        for end in (since, max(since, ages.max(initial=-np.inf)))
    )
    years = complete + LISTED_SHARES[:, None] * (whole - complete)
    terms = (ages > since).sum() * np.log(LISTED_SHARES[:, None]) - years * np.exp(-_LOG_FRI)
    return special.logsumexp(terms, axis=0) - len(ages) * _LOG_FRI
