"""The analysis of a network of lakes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from jaxchar.analysis.curves import flat, log_curves, summarise
from jaxchar.analysis.findings import Findings, combine, draws_tree
from jaxchar.analysis.fires.history import History, spline_history
from jaxchar.analysis.fires.peaks import Chronology
from jaxchar.analysis.fires.return_intervals import intervals_between
from jaxchar.analysis.lake import find_penalties, saved_coefficients
from jaxchar.analysis.network import pooling, synthesis
from jaxchar.analysis.network.backgrounds import background_tables
from jaxchar.analysis.network.design import NetworkDesign, make_network_design
from jaxchar.analysis.selection import penalties
from jaxchar.analysis.selection.design import Design, make_design
from jaxchar.analysis.session import Session
from jaxchar.analysis.tables.summary import lake_findings
from jaxchar.errors import InputError
from jaxchar.model.network import NetworkModel
from jaxchar.model.spatial import (
    RANGE_TIMES_DECAY,
    Covariance,
    exponential_covariance,
)
from jaxchar.records import Site, check_sites
from jaxchar.sampling import diagnostics
from jaxchar.sampling.kernels.network import kernel as network_kernel
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import Draws

_POOLING_STREAM, _SYNTHESIS_STREAM = 2, 3
_CHAINS, _REPLICAS, _MOST_SWEEPS = 4, 8, 40_000


class _Lake(NamedTuple):
    site: Site
    design: Design
    penalties: tuple[float, float]
    cells: pd.DataFrame | None


class NetworkAnalysis:
    """Construction checks the sites, finds each lake's penalties and builds the model."""

    def __init__(
        self,
        sites: Sequence[Site],
        session: Session,
        covariance: Covariance | None = None,
        fits: Findings | None = None,
    ) -> None:
        check_sites(sites)
        if session.settings.model != "spline":
            raise InputError("A network is fitted with the spline or the pulses model.")
        sites = sorted(sites, key=lambda site: site.record.name)
        if session.settings.likelihood not in (None, "poisson"):
            raise InputError("A network of splines has the Poisson likelihood only.")
        settings = dataclasses.replace(session.settings, likelihood="poisson")
        designs = [make_design(site.record, settings) for site in sites]
        if len(units := {design.intensity_unit for design in designs}) > 1:
            raise InputError(
                "The lakes' intensities would be in different units "
                f"({' and '.join(sorted(units))}). "
                "Give volumes and depths for every record, or for none."
            )
        self.session, self.covariance = session, covariance or exponential_covariance
        self.design: NetworkDesign = make_network_design(
            designs, synthesis.site_distances(sites), session.settings
        )
        lakes = [
            _Lake(
                site, design, *(_reused(fits, design, session) or find_penalties(design, session))
            )
            for site, design in zip(sites, designs, strict=True)
        ]
        # The prior depends on the order. Smoothest first, no lake inherits a rougher one's bends.
        self.lakes = sorted(
            lakes, key=lambda lake: self.design.common_penalty(lake.design, lake.penalties[0])
        )
        self.model: NetworkModel = self.design.model(
            [lake.design for lake in self.lakes],
            [lake.penalties for lake in self.lakes],
            synthesis.site_distances([lake.site for lake in self.lakes]),
            self.covariance,
            session.executor.devices[0].platform != "cpu",
        )

    def sample(self) -> Run:
        schedule = self.session.schedule(
            _CHAINS,
            _REPLICAS,
            _MOST_SWEEPS,
            warm_up=(150, 250, 400, 700),
            least_sweeps=800,
            patience=2400,
            first_thinning=8,
        )
        recipe = network_kernel.RECIPE
        return self.session.sample("network: sampling", recipe, self.model, schedule, self.diagnose)

    def histories(self, draws: Draws) -> Iterator[History]:
        backgrounds = network_kernel.background_draws(self.model, draws.position.background)
        for j, lake in enumerate(self.lakes):
            rows = np.flatnonzero(self.model.sample_lake == j)
            log_background = np.log(np.maximum(backgrounds[rows], 1e-30)).transpose(1, 2, 0)
            log_foreground = log_curves(self.model.foreground, draws.position.foreground, rows)
            chronology = Chronology(lake.design.record)
            yield spline_history(
                lake.design, chronology, self.session.settings.seed, log_background, log_foreground
            )

    def diagnose(self, draws: Draws) -> diagnostics.Diagnostics:
        """The worst over every lake, φ, τ_b and the regional FRI."""
        each, totals = [], []
        for history in self.histories(draws):
            each.append(history.diagnose(draws.log_likelihood))
            totals.append(intervals_between(history.fires, history.chronology).totals())
        scalars = [draws.position.decay, draws.position.tau]
        if diagnostics.worst(each).meets():  # Pooling is slow, and cannot rescue a failing run.
            scalars.append(self._pool(totals).regional.reshape(draws.log_likelihood.shape))
        ranks = np.stack([stats.rankdata(s).reshape(s.shape) for s in scalars], axis=-1)
        return diagnostics.worst([*each, diagnostics.diagnose(ranks, scalars)])

    def _pool(self, totals: list[tuple[np.ndarray, np.ndarray]]) -> pooling.PooledFri:
        rng = np.random.default_rng([self.session.settings.seed, _POOLING_STREAM])
        number, years = np.transpose(totals, (1, 2, 0))
        return pooling.pool(rng, number, years, self.design.longest_fri)

    def findings(self, run: Run) -> Findings:
        draws, parts, totals, dated = run.draws, {}, [], {}
        rng = np.random.default_rng([self.session.settings.seed, _SYNTHESIS_STREAM])
        for j, (lake, history) in enumerate(zip(self.lakes, self.histories(draws), strict=True)):
            totals.append(intervals_between(history.fires, history.chronology).totals())
            fires, chronology = history.fires, history.chronology
            ages = chronology.possible_dates(rng, fires)
            dated[lake.design.record.name] = synthesis.DatedFires(
                chronology, lake.design.exposure, fires.draws, fires.draw, ages
            )
            in_force = lake.design.describe(lake.penalties)
            coefficients = draws.position.foreground[self.model.knot_lake == j]
            parameters = {
                "foreground_coefficients": saved_coefficients(
                    "knot", coefficients, lake.design.foreground.knots.number
                )
            }
            # Lakes are coupled, so none is converged until all are.
            parts[lake.design.record.name] = lake_findings(
                self.session, history, run, in_force, lake.cells, parameters
            )
        names = list(parts)
        found = combine([parts[name] for name in sorted(names)])
        pooled = self._pool(totals)
        if found.tables["summary"]["mean_fri"].isna().all():  # Only the prior would be left.
            pooled = pooling.PooledFri(*(np.full_like(values, np.nan) for values in pooled))
        sites = sorted((lake.site for lake in self.lakes), key=lambda site: site.record.name)
        tables, rotation = synthesis.tables(rng, sites, [dated[name] for name in sorted(names)])
        shape = draws.log_likelihood.shape
        scalars = {
            "regional_mean_fri": pooled.regional.reshape(shape),
            "sigma_fri": pooled.sigma.reshape(shape),
            "fire_rotation": rotation.reshape(shape),
            "effective_range_km": RANGE_TIMES_DECAY / draws.position.decay,
            "phi": draws.position.decay,
            "tau_b": draws.position.tau,
            "mu_0": draws.position.regional[0],
        }
        posterior: dict[str, Any] = {name: ((), values) for name, values in scalars.items()} | {
            "pooled_fri": (("lake",), pooled.lakes.reshape(*shape, -1)),
            "background_modes": (("lake", "mode"), draws.position.background.transpose(2, 3, 0, 1)),
            "regional_modes": (("mode",), draws.position.regional.transpose(1, 2, 0)),
        }
        about = self.design.describe() | {
            "lake_order": names,
            "covariance": getattr(self.covariance, "__name__", type(self.covariance).__name__),
        }
        return dataclasses.replace(
            found,
            tables=found.tables | tables | self._tables(found, draws, scalars, pooled),
            run=found.run | {"network": about},
            network_draws=draws_tree(posterior, draws.log_likelihood, {"lake": names}),
        )

    def _tables(
        self,
        found: Findings,
        draws: Draws,
        scalars: dict[str, np.ndarray],
        pooled: pooling.PooledFri,
    ) -> dict[str, pd.DataFrame]:
        records = [lake.design.record for lake in self.lakes]
        names = [record.name for record in records]
        columns = ("pooled_fri", "pooled_fri_lower", "pooled_fri_upper")
        pooled_table = pd.DataFrame(
            {"record": names, **dict(zip(columns, summarise(pooled.lakes), strict=True))}
        )
        region = [(name, *map(float, summarise(flat(values)))) for name, values in scalars.items()]
        backgrounds, regional_background = background_tables(
            records, self.design, self.model, draws.position
        )
        return {
            "summary": found.tables["summary"].merge(pooled_table, on="record"),
            "region": pd.DataFrame(region, columns=["quantity", "mean", "lower", "upper"]),
            "backgrounds": backgrounds,
            "regional_background": regional_background,
        }


def _reused(
    fits: Findings | None, design: Design, session: Session
) -> tuple[tuple[float, float], pd.DataFrame] | None:
    """The search of a finished fit of the same samples, with the same knots, priors and grid."""
    if fits is None or session.settings.penalties is not None:
        return None
    for name, about in fits.run["records"].items():
        cells = fits.tables["penalties"]
        cells = cells[cells["record"] == name][list(penalties.COLUMNS)].reset_index(drop=True)
        if about["samples_sha256"] == design.record.fingerprint() and len(cells):
            chosen = penalties.chosen_penalties(cells)
            if design.describe(chosen).items() <= about.items():
                return chosen, cells
    return None
