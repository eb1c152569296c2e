"""From the network's reading of a record to each pulse's probability of being a local fire.

`scripts/train_rule.py` fits both the network and the few numbers here to simulations.
"""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special, stats

from jaxchar.methods.pulses.filtering import Filtered
from jaxchar.methods.pulses.offset import OFFSETS
from jaxchar.methods.pulses.peaks import Pulses, log_size
from jaxchar.methods.pulses.regimes import RegimeLaws
from jaxchar.model.rule import FireReading, FireRule, read_fires, stored_fire_rule
from jaxchar.model.rule_inputs import RuleInputs, make_rule_inputs
from jaxchar.model.windows import shares_within
from jaxchar.sampling.runtime.devices import Executor

LOCAL_METRES = 500.0
LISTED_PROBABILITY = 0.4
_SAME_FIRE_YEARS, _SAME_FIRE_SAMPLES = 25.0, 2
_LEAST_FIRES, _MOST_FIRES = 1e-3, 1.5
_MOST_FOUND_SHARE = 0.98
_BEYOND_LOG_SD = 0.5


def _read_one(inputs: RuleInputs, network: FireRule) -> FireReading:
    return read_fires(network, inputs)


def read_filtered(
    filtered: Filtered, executor: Executor, network: FireRule | None = None
) -> FireReading:
    """As NumPy, without padding."""
    sliced = filtered.sliced
    inputs = make_rule_inputs(
        filtered.pieces,
        *(sliced.of_samples(name).astype(float) for name in ("exposure", "years")),
        size=len(sliced.model.slices.years),
    )
    [read] = executor.map(_read_one, [inputs], executor.share(network or stored_fire_rule()))
    return read._replace(fires=read.fires[: len(filtered.record)])


def rule_terms(filtered: Filtered, pulses: Pulses, reading: FireReading) -> pd.DataFrame:
    """A row for each pulse.

    own: The fires that the network expects in it, from one dip to the next.
    near: Those that it expects near enough to be taken for it.
    size: The pulse's charcoal, which settles which of two neighbours was the fire.
    total: The record's log number of fires, less that which its samples add up to.
    """
    record, fires = filtered.record, np.asarray(reading.fires, float)
    reach = max(_SAME_FIRE_YEARS, _SAME_FIRE_SAMPLES * float(np.median(record.duration)))
    cells = np.array([record.age_top, record.age_bot])
    near = shares_within(cells, np.add.outer([-reach, reach], pulses.age)) @ fires
    own = np.minimum(pulses.extent @ fires, near)
    own, near = (np.clip(values, _LEAST_FIRES, _MOST_FIRES) for values in (own, near))
    return pd.DataFrame(
        {
            "constant": 1.0,
            "own": own,
            "log_own": np.log(own),
            "near": near,
            "log_near": np.log(near),
            "size": log_size(pulses.size),
            "total": float(reading.log_fires) - np.log(fires.sum() + 0.5),
        }
    )


@dataclass(frozen=True)
class Rule:
    """A pulse's log odds of being local are Σ weight × term + the lake's offset.

    Attributes:
        peak_count: The second opinion on the number of fires.
        offset_weight: The offset for each unit by which the log number of fires is misjudged.
        shared_share: The share of the offset's variance that lakes on one landscape share.
        fri_prior: The degrees, median and log scale of Student's t, for the simulated log FRIs;
            and the longest of those FRIs, beyond which it falls away.
        regimes: How fire frequency changes, and how well the network shows it.
        familiar: The range of each of `checks.traits` on the simulations.
        records: The number of simulated records that the network learnt from.
    """

    peak_count: dict[str, Any]
    weights: dict[str, float]
    offset_weight: float
    shared_share: float
    fri_prior: list[float]
    regimes: dict[str, float]
    familiar: dict[str, list[float]]
    records: int

    @property
    def regime_laws(self) -> RegimeLaws:
        return RegimeLaws(**self.regimes)

    def log_odds(self, terms: pd.DataFrame) -> Float[np.ndarray, " pulse"]:
        return terms[list(self.weights)].to_numpy() @ np.array(list(self.weights.values()))

    def offsets(self, reading: FireReading) -> Float[np.ndarray, " offset"]:
        return self.offset_weight * float(reading.log_fires_sd) * OFFSETS

    def at_each_offset(
        self, terms: pd.DataFrame, reading: FireReading
    ) -> tuple[Float[np.ndarray, "offset pulse"], Float[np.ndarray, " offset"]]:
        """Each pulse's probability, and how many local fires made no pulse of their own."""
        log_fires = float(reading.log_fires) + float(reading.log_fires_sd) * OFFSETS
        fires = np.maximum(np.exp(log_fires) - 0.5, _LEAST_FIRES)
        p_local = special.expit(np.add.outer(self.offsets(reading), self.log_odds(terms)))
        p_local *= np.minimum(_MOST_FOUND_SHARE * fires / p_local.sum(axis=1), 1)[:, None]
        return p_local, fires - p_local.sum(axis=1)

    def log_prior(self, log_fri: Float[np.ndarray, " fri"]) -> Float[np.ndarray, " fri"]:
        degrees, median, scale, longest = self.fri_prior
        beyond = np.maximum(log_fri - np.log(longest), 0) / _BEYOND_LOG_SD
        return stats.t.logpdf(log_fri, degrees, np.log(median), scale) - beyond**2 / 2


@functools.cache
def stored_rule() -> Rule:
    text = resources.files(__package__).joinpath("rule.json").read_text(encoding="utf-8")
    return Rule(**json.loads(text))
