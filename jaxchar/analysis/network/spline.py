"""The analysis of a network of lakes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar.analysis.batch import side_by_side
from jaxchar.analysis.curves import Curves, flat, foreground_share, log_curves, summarise
from jaxchar.analysis.findings import Findings, combine, draws_tree
from jaxchar.analysis.fires.history import History, spline_fires, spline_history
from jaxchar.analysis.fires.peaks import Chronology
from jaxchar.analysis.fires.return_intervals import intervals_between
from jaxchar.analysis.lake import find_penalties, saved_coefficients
from jaxchar.analysis.network import convergence, pooling, synthesis
from jaxchar.analysis.network.backgrounds import background_tables
from jaxchar.analysis.network.design import NetworkDesign, make_network_design
from jaxchar.analysis.selection import penalties
from jaxchar.analysis.selection.design import Design, make_design
from jaxchar.analysis.session import Session
from jaxchar.analysis.tables.summary import Sampled, lake_findings
from jaxchar.errors import InputError
from jaxchar.model.likelihoods import Poisson
from jaxchar.model.spatial import (
    RANGE_TIMES_DECAY,
    Covariance,
    exponential_covariance,
)
from jaxchar.records import Site, check_sites
from jaxchar.sampling import diagnostics
from jaxchar.sampling.kernels.network import kernel as network_kernel
from jaxchar.sampling.kernels.network import ladders
from jaxchar.sampling.runtime.driver import Check, Run
from jaxchar.sampling.runtime.fixed import Draws
from jaxchar.sampling.tempering.ladder import USUAL_REPLICAS

_POOLING_STREAM, _SYNTHESIS_STREAM = 2, 3
_LANES, _MOST_REPLICAS, _MOST_SWEEPS = 32, 8, 40_000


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
        designs = [make_design(site.record, session.settings) for site in sites]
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
        searches = side_by_side(
            lambda design, session: (
                _reused(fits, design, session) or find_penalties(design, session)
            ),
            designs,
            session,
            "network: penalty searches",
        )
        lakes = [
            _Lake(site, design, *found)
            for site, design, found in zip(sites, designs, searches, strict=True)
        ]
        if not self.design.order_free and session.settings.lake_order != "name":
            # Then no lake inherits a rougher one's bends, which would tie them too tightly to mix.
            lakes.sort(key=lambda lake: self.design.common_penalty(lake.design, lake.penalties[0]))
        self.lakes = lakes
        self.split = self.design.model(
            [lake.design for lake in self.lakes],
            [lake.penalties for lake in self.lakes],
            synthesis.site_distances([lake.site for lake in self.lakes]),
            self.covariance,
            session.executor.devices[0].platform != "cpu",
        )
        self.model = self.split.network

    def sample(self) -> Run:
        # Poisson counts leave deeper modes, so some lake nearly always needs the longer ladder,
        # and proposals for a mode that warm-up did not see.
        is_poisson = isinstance(self.split.likelihood, Poisson)
        replicas = _MOST_REPLICAS if is_poisson else USUAL_REPLICAS
        schedule = self.session.schedule(
            _LANES // replicas,
            replicas,
            _MOST_SWEEPS,
            warm_up=(75, 150, 225) if is_poisson else (75, 100, 125),
            least_sweeps=200,
            patience=400 if is_poisson else 800,
            first_thinning=2,
            most_restarts=5,
            most_replicas=self.session.settings.replicas or _MOST_REPLICAS,
            least_chains=self.session.settings.chains or _LANES // _MOST_REPLICAS,
        )
        return self.session.sample(
            "network: sampling", ladders.RECIPE, self.split, schedule, self.diagnose, self.p_fire
        )

    def p_fire(self, draws: Draws) -> Iterator[Curves]:
        return (foreground_share(*curves[-2:]) for curves in self.curves(draws))

    def curves(self, draws: Draws) -> Iterator[tuple[Design, Chronology, int, Curves, Curves]]:
        """For each lake, the arguments of `spline_history`."""
        position, seed = draws.position.rung.network, self.session.settings.seed
        backgrounds = network_kernel.background_draws(self.model, position.background)
        for j, lake in enumerate(self.lakes):
            rows = np.flatnonzero(self.model.sample_lake == j)
            log_background = np.log(np.maximum(backgrounds[rows], 1e-30)).transpose(1, 2, 0).copy()
            log_foreground = log_curves(self.model.foreground, position.foreground, rows)
            yield lake.design, Chronology(lake.design.record), seed, log_background, log_foreground

    def verdicts(self, draws: Draws) -> list[convergence.Verdict]:
        """One for each lake, and then the region's."""
        rung, each, totals = draws.position.rung, [], []
        for j, curves in enumerate(self.curves(draws)):
            (design, chronology), (p_fire, choice) = curves[:2], spline_fires(*curves)
            scalars = (choice.mean_fri.reshape(p_fire.shape[:2]), rung.log_likelihood[j])
            each.append(
                convergence.lake_verdict(design.record, p_fire, *scalars, *rung.parameters[j])
            )
            totals.append(intervals_between(choice.fires, chronology).totals())
        shared = {"the range": rung.network.decay, "τ_b": rung.network.tau}
        shared["the log likelihood"] = draws.log_likelihood
        if not convergence.trouble(each):  # Pooling is slow, and cannot rescue a failing run.
            shared["the regional FRI"] = self._pool(totals).regional.reshape(rung.network.tau.shape)
        return [*each, convergence.region_verdict(shared)]

    def diagnose(self, draws: Draws) -> Check:
        verdicts = self.verdicts(draws)
        each = [verdict.diagnostics for verdict in verdicts]
        trouble = convergence.trouble(verdicts)
        return Check(
            diagnostics.worst(each),
            [found.ess_min for found in each[:-1]],
            trouble and f"chains disagree for {trouble}",
        )

    def _pool(self, totals: list[tuple[np.ndarray, np.ndarray]]) -> pooling.PooledFri:
        rng = np.random.default_rng([self.session.settings.seed, _POOLING_STREAM])
        number, years = np.transpose(totals, (1, 2, 0))
        return pooling.pool(rng, number, years, self.design.longest_fri)

    def findings(self, run: Run) -> Findings:
        draws, parts, totals, dated = run.draws, {}, [], {}
        rung, verdicts = draws.position.rung, self.verdicts(draws)
        position = rung.network
        rng = np.random.default_rng([self.session.settings.seed, _SYNTHESIS_STREAM])
        for j, (lake, curves) in enumerate(zip(self.lakes, self.curves(draws), strict=True)):
            history = spline_history(*curves)
            totals.append(intervals_between(history.fires, history.chronology).totals())
            fires, chronology = history.fires, history.chronology
            ages = chronology.possible_dates(rng, fires)
            dated[lake.design.record.name] = synthesis.DatedFires(
                chronology, lake.design.exposure, fires.draws, fires.draw, ages
            )
            parts[lake.design.record.name] = self._lake_findings(j, history, run, verdicts)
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
            "effective_range_km": RANGE_TIMES_DECAY / position.decay,
            "phi": position.decay,
            "tau_b": position.tau,
            "mu_0": position.regional[0],
        }
        posterior: dict[str, Any] = {name: ((), values) for name, values in scalars.items()} | {
            "pooled_fri": (("lake",), pooled.lakes.reshape(*shape, -1)),
            "background_modes": (("lake", "mode"), position.background.transpose(2, 3, 0, 1)),
            "regional_modes": (("mode",), position.regional.transpose(1, 2, 0)),
        }
        about = self.design.describe() | {
            "lake_order": names,
            "swap_rate": rung.swapped.mean(axis=(1, 2), dtype=float).round(3).tolist(),
            "pace": np.rint(run.pace).astype(int).tolist(),
            "diagnostics": run.diagnostics._asdict(),
            "trouble": convergence.trouble(verdicts, len(verdicts)),
            "range_information": self.design.range_information(scalars["effective_range_km"]),
            "covariance": getattr(self.covariance, "__name__", type(self.covariance).__name__),
        }
        return dataclasses.replace(
            found,
            tables=found.tables | tables | self._tables(found, draws, scalars, pooled),
            run=found.run | {"network": about},
            network_draws=draws_tree(posterior, draws.log_likelihood, {"lake": names}),
        )

    def _lake_findings(
        self, number: int, history: History, run: Run, verdicts: Sequence[convergence.Verdict]
    ) -> Findings:
        lake, rung = self.lakes[number], run.draws.position.rung
        model = lake.design.model(lake.penalties)
        values = np.asarray(model.likelihood.values(rung.parameters[number]))
        coefficients = rung.network.foreground[self.model.knot_lake == number]
        parameters: dict[str, Any] = {
            "foreground_coefficients": saved_coefficients("knot", coefficients, len(coefficients)),
            **{name: ((), v) for name, v in zip(model.likelihood.names, values, strict=True)},
        }
        own = verdicts[number]
        sampled = Sampled(
            run,
            own.diagnostics,
            f"chains disagree {own.where}" if own.where else run.trouble,
            rung.log_likelihood[number],
            (model, rung.parameters[number]),
            np.flatnonzero(
                np.isin(np.flatnonzero(self.model.sample_lake == number), run.overlooked)
            ),
        )
        in_force = lake.design.describe(lake.penalties)
        return lake_findings(self.session, history, sampled, in_force, lake.cells, parameters)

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
            records, self.design, self.model, draws.position.rung.network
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
        cells = cells[cells["record"] == name].reindex(columns=list(penalties.COLUMNS))
        cells = cells.reset_index(drop=True)
        if about["samples_sha256"] == design.record.fingerprint() and len(cells):
            chosen = penalties.chosen_penalties(cells)
            if design.describe(chosen).items() <= about.items():
                return chosen, cells
    return None
