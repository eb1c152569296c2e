"""The analysis of a network of lakes under the pulses model."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from jaxchar.errors import InputError
from jaxchar.fitting.batch import side_by_side
from jaxchar.fitting.session import Session
from jaxchar.history import synthesis
from jaxchar.history.findings import Findings, combine, draws_tree
from jaxchar.methods.pulses import PulsesMethod, offset
from jaxchar.methods.pulses.lake import PulseLake, fit_pulses
from jaxchar.methods.pulses.network import shared_offset
from jaxchar.methods.pulses.network.regional_history import regional_history
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.methods.pulses.tables import pulse_findings
from jaxchar.methods.pulses.verdict import judge
from jaxchar.records import Site
from jaxchar.records.known_fires import KnownFires

_POOLING_STREAM = 3


def fit_pulse_network(
    sites: Sequence[Site], session: Session[PulsesMethod], known: Mapping[str, KnownFires]
) -> Findings:
    settings = session.settings

    def fit_one(site: Site, session: Session[PulsesMethod]) -> PulseLake:
        try:
            return fit_pulses(site.record, session, known.get(site.record.name))
        except InputError as error:
            raise InputError(f"{site.record.name}: {error}") from error

    lakes = side_by_side(fit_one, sites, session, "network: filtering")
    rule = stored_rule()
    share, verdicts = rule.shared_share, [judge(lake, settings) for lake in lakes]
    own, is_burning = [v.stated_fri() for v in verdicts], [v.is_burning for v in verdicts]
    region = shared_offset.pool_offsets(
        [lake.posterior for lake in lakes],
        [lake.given_offset for lake in lakes],
        is_burning,
        rule,
        settings.fri_prior,
    )
    lakes = [
        lake._replace(posterior=new, is_pooled=True)
        for lake, new in zip(lakes, region.lakes, strict=True)
    ]
    found = combine([pulse_findings(lake, session) for lake in lakes])

    rng = np.random.default_rng([settings.seed, _POOLING_STREAM])
    shared, regional, sigma = region.draw(rng, lakes[0].pulses.sizes.shape[1])
    if not any(is_burning):  # Only the prior would be left.
        regional, sigma = regional * np.nan, sigma * np.nan
    dated = [_local_fires(rng, lake, shared, share) for lake in lakes]
    tables, rotation = synthesis.tables(rng, sites, dated)
    scalars = {"regional_mean_fri": regional, "sigma_fri": sigma, "fire_rotation": rotation}
    rows = [
        (name, np.exp(np.log(values).mean()), *np.quantile(values, [0.025, 0.975]))
        for name, values in scalars.items()
    ]
    summary = found.tables["summary"]
    tables["summary"] = summary.assign(
        pooled_fri=summary["mean_fri"],
        pooled_fri_lower=summary["fri_lower"],
        pooled_fri_upper=summary["fri_upper"],
    )
    tables["summary"][["own_fri", "own_fri_lower", "own_fri_upper"]] = own
    history, smallest_change = regional_history(rng, lakes, is_burning, regional, settings)
    tables["region"] = pd.DataFrame(rows, columns=["quantity", "mean", "lower", "upper"])
    about: dict[str, float | None] = {
        "shared_share": share,
        "sigma_fri_prior_sd": shared_offset.SIGMA_PRIOR_SD,
    }
    about["smallest_change"] = None if np.isnan(smallest_change) else smallest_change
    posterior = {name: ((), values[None]) for name, values in scalars.items()}
    return dataclasses.replace(
        found,
        tables=found.tables | history | tables,
        run=found.run | {"network": about},
        network_draws=draws_tree(posterior, None, {}),
    )


def _local_fires(
    rng: np.random.Generator, lake: PulseLake, shared: np.ndarray, shared_share: float
) -> synthesis.DatedFires:
    """Each lake's threshold keeps its own posterior, and moves with the shared offset's draws."""
    posterior, draws = lake.posterior, len(shared)
    together = stats.norm.ppf((stats.rankdata(shared + rng.random(draws) / 1e3) - 0.5) / draws)
    score = np.sqrt(shared_share) * together + np.sqrt(1 - shared_share) * rng.normal(size=draws)
    drawn = np.searchsorted(np.cumsum(posterior.weight), stats.norm.cdf(score))
    p_local = posterior.evidence.p_local[np.minimum(drawn, len(offset.OFFSETS) - 1)]
    burns = rng.random((draws, 1)) < posterior.p_burning
    draw, pulse = np.nonzero(burns & (rng.random(p_local.shape) < p_local))
    dates = lake.dates[pulse, draw % lake.dates.shape[1]]
    exposure = lake.filtered.sliced.of_samples("exposure")
    return synthesis.DatedFires(lake.chronology, exposure, draws, draw, dates)
