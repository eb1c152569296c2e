"""The network: time to converge for three seeds, and scaling with the number of lakes."""

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, YUKON, fit_quality, sweep_time, timed
from jaxchar.analysis.network.spline import NetworkAnalysis
from jaxchar.analysis.session import Session
from jaxchar.sampling.kernels.network import ladders
from jaxchar.simulation import Scenario, simulate_network

SEEDS = (1, 2, 3)


def _three_seeds(name, folder, **options):
    """The single fits, and then networks that reuse their searches. The first one compiles."""
    sites = jaxchar.read_sites(folder / "sites.csv")
    single, single_s = timed(jaxchar.fit, [site.record for site in sites], draws=False, **options)
    runs, first = [], None
    for seed in SEEDS:
        result, seconds = timed(
            jaxchar.fit_network, sites, fits=single, seed=seed, draws=False, **options
        )
        result.save(RESULTS / f"{name}_{seed}", overwrite=True, report=False)
        runs.append(fit_quality(result, seconds))
        first = first or result
    measured = {
        "single_s": single_s,
        "run_s": max(run["run_s"] for run in runs),
        "seeds_converged": sum(run["converged"] == len(sites) for run in runs),
        "seeds": runs,
    }
    return measured, single.summary, first.summary


def network_yukon(device):
    return _three_seeds("yukon", YUKON, device=device)[0]


def network_preset(device):
    return _three_seeds("preset", YUKON, preset="itter2017", device=device)[0]


def network_plume(device):
    """Also the FRI's scores: fitted singly, jointly, and then pooled."""
    measured, single, joint = _three_seeds("plume", scoring.FOLDERS["network"], device=device)
    bounds = {f"fri_{end}": joint[f"pooled_fri_{end}"] for end in ("lower", "upper")}
    pooled = joint.assign(mean_fri=joint["pooled_fri"], **bounds)
    summaries = {"single": single, "joint": joint, "pooled": pooled}
    return measured | {name: scoring.fri_scores("network", s) for name, s in summaries.items()}


def _scaled(lakes, device):
    session = Session(jaxchar.Settings(penalties=(300, 2e8), device=device))
    model = NetworkAnalysis(simulate_network(lakes, Scenario(years=3000)).sites, session).split
    return sweep_time(session.executor, ladders.RECIPE, model, 1)


def lakes_13(device):
    return _scaled(13, device)


def lakes_130(device):
    return _scaled(130, device)
