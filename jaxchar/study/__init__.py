"""A whole study as pure functions, for a caller's `jit` and `vmap`: simulate, fit and score.

A `Record` gives the slicing, which is fixed when a function is traced. The counts may be traced.

Common arguments:
    key: A JAX random key, of any kind. On one CPU device, `philox4x32` is the fastest.
    record: Its depths, ages and volumes are used, and its own counts are not.
    count: The pieces in each of the record's samples.
    model: From `spline_model`, with any offsets or penalties of your own.
    options: Those of `fit` that shape the spline model: `preset`, `likelihood`, `penalties`,
        `background_grid`, `foreground_grid`, `search_seed`, `knots`, `background_knots`,
        `level_sd`, `threshold`, `dip` and `fri_prior`.
    fri_prior: The shape and scale of an inverse gamma.
    in_draws: Whether each draw dates an episode at each sample.
"""

from jaxchar.history.return_intervals import FriPosterior
from jaxchar.study.batch import run_study
from jaxchar.study.episodes import Episodes, Score, fri_posterior, score_fires
from jaxchar.study.pulses import pulses_episodes
from jaxchar.study.simulator import FireRegime, SimulatedCounts, make_slicing, simulate_counts
from jaxchar.study.spline import (
    PenaltySearch,
    ThresholdChoice,
    choose_threshold,
    episodes_from_draws,
    search_penalties,
    spline_episodes,
    spline_model,
)

__all__ = [
    "Episodes",
    "FireRegime",
    "FriPosterior",
    "PenaltySearch",
    "Score",
    "SimulatedCounts",
    "ThresholdChoice",
    "choose_threshold",
    "episodes_from_draws",
    "fri_posterior",
    "make_slicing",
    "pulses_episodes",
    "run_study",
    "score_fires",
    "search_penalties",
    "simulate_counts",
    "spline_episodes",
    "spline_model",
]
