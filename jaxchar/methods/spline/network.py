"""Lakes fitted jointly: their model, its run, and the backgrounds that they share."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.draws import Curves
from jaxchar.history.findings import PENALTY_COLUMNS, Findings, Fitted, NetworkFit
from jaxchar.history.return_intervals import Returns, intervals_between, pooled_fri
from jaxchar.history.summary import labelled
from jaxchar.methods.spline import penalties
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.methods.spline.fires import LogCurves, foreground_share, log_curves
from jaxchar.methods.spline.history import drawn_fires
from jaxchar.methods.spline.lake import (
    PartVerdict,
    Sampled,
    lake_task,
    lake_verdict,
    region_verdict,
    spline_summary,
    trouble,
)
from jaxchar.methods.spline.network_design import NetworkDesign, make_network_design
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.likelihoods import Poisson
from jaxchar.model.network import (
    RANGE_TIMES_DECAY,
    Covariance,
    NetworkModel,
    NetworkPosition,
    common_basis,
    exponential_covariance,
)
from jaxchar.records import Record, Site
from jaxchar.records.sites import great_circle_km
from jaxchar.sampling import diagnostics, network_kernel
from jaxchar.sampling.chunks import Draws
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime.devices import on_every_core
from jaxchar.sampling.runtime.driver import Check, Run, Task
from jaxchar.sampling.session import Ahead, Session, side_by_side

_LOESS_SPAN = 0.15
_MOST_POINTS = 400
_LARGEST_LOG = 200.0
_MOST_REPLICAS, _MOST_SWEEPS = 8, 40_000


def loess(x: np.ndarray, y: np.ndarray, at: np.ndarray, span: float, degree: int = 2) -> np.ndarray:
    """Cleveland's local regression with tricube weights; quadratic, as R's `loess` is."""
    nearest, fitted = min(len(x), max(int(span * len(x)), degree + 2)), np.empty(len(at))
    for i, centre in enumerate(at):
        apart = np.abs(x - centre)
        reach = max(np.partition(apart, nearest - 1)[nearest - 1], 1e-12)
        near = apart <= reach
        root_weight = (1 - (apart[near] / reach) ** 3) ** 1.5
        design = np.vander((x[near] - centre) / reach, degree + 1) * root_weight[:, None]
        fitted[i] = np.linalg.lstsq(design, y[near] * root_weight)[0][-1]
    return fitted


def _background_tables(
    records: Sequence[Record], design: NetworkDesign, model: NetworkModel, position: NetworkPosition
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Posterior medians with 95% bands: a mean is useless where a lake is extrapolated.

    The loess is of the lakes' log medians, at the times that each lake has samples.
    """
    cells = np.unique(np.linspace(0, len(design.edges) - 2, _MOST_POINTS).round().astype(int))
    age = (design.edges[cells] + design.edges[cells + 1]) / 2
    basis = common_basis(design.edges, design.knots, cells).design_matrix()
    from_modes = basis @ np.asarray(model.mode_coefficients)

    def curve(modes: Float[np.ndarray, "mode chain draw"]) -> pd.DataFrame:
        logs = np.quantile(from_modes @ modes.reshape(len(modes), -1), [0.5, 0.025, 0.975], axis=1)
        median, lower, upper = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
        return pd.DataFrame({"age": age, "background": median, "lower": lower, "upper": upper})

    covered = [_covers(record, age) for record in records]
    each = zip(records, np.asarray(position.background), covered, strict=True)
    parts = [labelled(curve(modes).assign(observed=seen), lake.name) for lake, modes, seen in each]
    lakes = pd.concat(parts, ignore_index=True)
    seen, count = lakes[lakes["observed"]], np.sum(covered, axis=0)
    smooth = np.full(len(age), np.nan)
    smooth[count > 0] = loess(
        seen["age"].to_numpy(), np.log(seen["background"].to_numpy()), age[count > 0], _LOESS_SPAN
    )
    return lakes, curve(np.asarray(position.regional)).assign(loess=np.exp(smooth), n_records=count)


def _covers(record: Record, age: np.ndarray) -> np.ndarray:
    """Whether each age lies within one of the record's sections."""
    ends = np.flatnonzero(np.diff(record.section, append=-1))
    tops = record.age_top[np.r_[0, ends[:-1] + 1]]
    return np.sum((age[:, None] >= tops) & (age[:, None] <= record.age_bot[ends]), axis=1) > 0


def _distances(sites: Sequence[Site]) -> Float[np.ndarray, "lake lake"]:
    return great_circle_km(*np.array([(site.latitude, site.longitude) for site in sites]).T)


class _Lake(NamedTuple):
    site: Site
    design: Design
    penalties: tuple[float, float]
    cells: pd.DataFrame | None


class NetworkAnalysis:
    """Construction finds each lake's penalties and builds the model."""

    def __init__(
        self,
        sites: Sequence[Site],
        session: Session[SplineOptions],
        covariance: Covariance | None = None,
        fits: Findings | None = None,
    ) -> None:
        sites = sorted(sites, key=lambda site: site.record.name)
        designs = [make_design(site.record, session.settings) for site in sites]
        if len({design.intensity_unit for design in designs}) > 1:
            designs = [design.relative() for design in designs]
        self.session, self.covariance = session, covariance or exponential_covariance
        self.design = make_network_design(designs, _distances(sites), session.settings)
        given = session.settings.penalties
        searches = [None] * len(sites) if given else _searches(designs, session, fits)
        lakes = [
            _Lake(site, design, penalties.in_force(given, cells), cells)
            for site, design, cells in zip(sites, designs, searches, strict=True)
        ]
        if not self.design.order_free and session.settings.lake_order != "name":
            # Then no lake inherits a rougher one's bends, which would tie them too tightly to mix.
            lakes.sort(key=lambda lake: self.design.common_penalty(lake.design, lake.penalties[0]))
        self.lakes, self.records = lakes, [lake.design.record for lake in lakes]
        self.split = self.design.model(
            [lake.design for lake in self.lakes],
            [lake.penalties for lake in self.lakes],
            _distances([lake.site for lake in self.lakes]),
            self.covariance,
            session.executor.devices[0].platform != "cpu",
        )
        self.model = self.split.network

    def sample(self) -> Run:
        # Poisson counts leave deeper modes, so some lake nearly always needs the longer ladder,
        # and proposals for a mode that warm-up did not see.
        is_poisson = isinstance(self.split.likelihood, Poisson)
        replicas = _MOST_REPLICAS if is_poisson else 2
        schedule = self.session.schedule(
            4 if is_poisson else 8,
            replicas,
            _MOST_SWEEPS,
            warm_up=(100, 150, 200) if is_poisson else (100, 100, 100),
            least_sweeps=200,
            patience=400 if is_poisson else 800,
            first_thinning=2,
            first_heated=2 if is_poisson else 1,
            most_restarts=5,
            most_replicas=self.session.settings.replicas or _MOST_REPLICAS,
            least_chains=self.session.settings.chains or 4,
        )
        given = (ladders.RECIPE, self.split, schedule, self.session.settings.seed)
        return self.session.sample(Task("network: sampling", *given, self.diagnose, self.p_fire))

    def p_fire(self, draws: Draws) -> Iterator[Curves]:
        return (foreground_share(*curves()) for curves in self.curves(draws))

    def curves(self, draws: Draws) -> list[Callable[[], LogCurves]]:
        """Each lake's are made when they are wanted, so that memory stays small."""
        position = draws.position.joint.network
        backgrounds = network_kernel.background_draws(self.model, position.background)

        def of_lake(number: int) -> LogCurves:
            rows = np.flatnonzero(self.model.sample_lake == number)
            log_background = np.log(np.maximum(backgrounds[rows], 1e-30)).transpose(1, 2, 0).copy()
            return log_background, log_curves(self.model.foreground, position.foreground, rows)

        return [functools.partial(of_lake, number) for number in range(len(self.lakes))]

    def verdicts(self, draws: Draws) -> list[PartVerdict]:
        """One for each lake, and then the region's."""
        joint, curves = draws.position.joint, self.curves(draws)

        def of_lake(number: int) -> tuple[PartVerdict, Returns]:
            design, seed = self.lakes[number].design, self.session.settings.seed
            p_fire, fires, mean_fri = drawn_fires(design, seed, curves[number]())
            scalars = (mean_fri, joint.log_likelihood[number], *joint.parameters[number])
            intervals = Returns(intervals_between(fires, design.chronology))
            return lake_verdict(design.record, p_fire, *scalars), intervals

        each, intervals = zip(*on_every_core(of_lake, range(len(self.lakes))), strict=True)
        shared = {"the range": joint.network.decay, "τ_b": joint.network.tau}
        shared["the log likelihood"] = draws.log_likelihood
        if not trouble(each):  # Pooling is slow, and cannot rescue a failing run.
            pooled = pooled_fri(self.session.settings.seed, intervals, self.records)
            shared["the regional FRI"] = pooled.regional.reshape(joint.network.tau.shape)
        return [*each, region_verdict(shared)]

    def diagnose(self, draws: Draws) -> Check:
        verdicts = self.verdicts(draws)
        each = [verdict.diagnostics for verdict in verdicts]
        lakes_in_trouble = trouble(verdicts)
        return Check(
            diagnostics.worst(each),
            [lake.ess_min for lake in each[:-1]],
            lakes_in_trouble and f"chains disagree for {lakes_in_trouble}",
        )

    def findings(self, run: Run) -> NetworkFit:
        joint, verdicts = run.draws.position.joint, self.verdicts(run.draws)
        curves = self.curves(run.draws)
        lakes = on_every_core(
            lambda j: self._lake_findings(j, curves[j](), run, verdicts[j]), range(len(curves))
        )
        position = joint.network
        scalars = {
            "effective_range_km": RANGE_TIMES_DECAY / position.decay,
            "phi": position.decay,
            "tau_b": position.tau,
            "mu_0": position.regional[0],
        }
        modes = {
            "background_modes": (("lake", "mode"), position.background.transpose(2, 3, 0, 1)),
            "regional_modes": (("mode",), position.regional.transpose(1, 2, 0)),
        }
        about = self.design.describe() | {
            "lake_order": [record.name for record in self.records],
            "swap_rate": joint.swapped.mean(axis=(1, 2), dtype=float).round(3).tolist(),
            "pace": np.rint(run.scans).astype(int).tolist(),
            "diagnostics": run.diagnostics._asdict(),
            "trouble": trouble(verdicts, len(verdicts)),
            "range_information": self.design.range_information(scalars["effective_range_km"]),
            "covariance": getattr(self.covariance, "__name__", type(self.covariance).__name__),
        }
        backgrounds = _background_tables(self.records, self.design, self.model, position)
        tables = dict(zip(SplineOptions.network_tables, backgrounds, strict=True))
        return NetworkFit(lakes, about, scalars, modes, run.draws.log_likelihood, tables)

    def _lake_findings(
        self, number: int, curves: LogCurves, run: Run, verdict: PartVerdict
    ) -> Fitted:
        lake, joint = self.lakes[number], run.draws.position.joint
        rows = np.flatnonzero(self.model.sample_lake == number)
        sampled = Sampled(
            run,
            verdict.diagnostics,
            f"chains disagree {verdict.where}" if verdict.where else run.trouble,
            joint.parameters[number],
            np.flatnonzero(np.isin(rows, run.overlooked)).tolist(),
        )
        summary = spline_summary(
            lake.design, self.session, curves, sampled, lake.penalties, lake.cells
        )
        peaks = joint.network.foreground[self.model.knot_lake == number]
        summary.posterior["foreground_coefficients"] = ("knot",), np.moveaxis(peaks, 0, -1)
        return summary.findings(joint.log_likelihood[number])


def _searches(
    designs: Sequence[Design], session: Session[SplineOptions], fits: Findings | None
) -> list[pd.DataFrame]:
    """Each lake's table: a finished fit's, or else its own fit's, run as far as the search."""

    def task(design: Design) -> Task:
        whole = lake_task(design, session, None)
        return whole._replace(name=f"{design.record.name}: penalty search", diagnose=None)

    def search(design: Design, session: Session) -> pd.DataFrame:
        return penalties.as_table(session.sample(task(design)).cells)

    def together(designs: Sequence[Design], session: Session) -> Iterable[Ahead]:
        return session.sample_together([functools.partial(task, design) for design in designs])

    reused = [_reused(fits, design) for design in designs]
    others = [design for design, cells in zip(designs, reused, strict=True) if cells is None]
    found = iter(side_by_side(search, others, session, "network: penalty searches", together))
    return [next(found) if cells is None else cells for cells in reused]


def _reused(fits: Findings | None, design: Design) -> pd.DataFrame | None:
    """The search of a finished fit of the same samples, with the same knots, priors and grid."""
    if fits is not None and "penalties" in fits.tables:
        table, samples = fits.tables["penalties"], design.record.fingerprint()
        for name, about in fits.run["records"].items():
            if about["samples_sha256"] == samples and len(cells := table[table["record"] == name]):
                cells = cells.reindex(columns=PENALTY_COLUMNS).reset_index(drop=True)
                if design.describe(penalties.chosen_penalties(cells)).items() <= about.items():
                    return cells
    return None
