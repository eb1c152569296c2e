"""The network: time to converge for three seeds, and scaling with the number of lakes."""

import jaxchar
from benchmarks import scoring
from benchmarks.commands import version
from benchmarks.common import RESULTS, YUKON, fit_quality, sweep_time
from jaxchar.cli.commands import DONE, NOT_CONVERGED
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.sampling.network import ladders
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate_network

SEEDS = (1, 2, 3)


def _three_seeds(name, folder, *options):
    """Whole commands: the single fits, and then networks that reuse their searches.

    The first seed compiles, so it is set against single fits that compile, and the others not.
    """
    table, fits = folder / "sites.csv", RESULTS / f"{name}_single"
    records = [site.record.source for site in jaxchar.read_sites(table)]
    seeds, summaries = [], []
    with version() as run:
        cold, warm = (run("fit", *records, *options, out=fits)["run_s"] for _ in range(2))
        for seed in SEEDS:
            arguments = ("network", table, *options, "--fits", fits, "--seed", seed)
            cost = run(*arguments, out=RESULTS / f"{name}_{seed}", exit_codes=(DONE, NOT_CONVERGED))
            result = jaxchar.load(RESULTS / f"{name}_{seed}", draws=False)
            cost["over_single"] = cost["run_s"] / (warm if seeds else cold)
            seeds.append(fit_quality(result, cost["run_s"]) | cost)
            summaries.append(result.summary)
    measured = {key: max(seed[key] for seed in seeds) for key in ("run_s", "mb", "over_single")} | {
        "single_cold_s": cold,
        "single_warm_s": warm,
        "seeds_converged": sum(seed["converged"] == len(records) for seed in seeds),
        "seeds": seeds,
    }
    return measured, jaxchar.load(fits, draws=False).summary, summaries[0]


def network_yukon(device):
    return _three_seeds("yukon", YUKON, "--device", device)[0]


def network_preset(device):
    return _three_seeds("preset", YUKON, "--preset", "itter2017", "--device", device)[0]


def network_plume(device):
    """Also the FRI's scores: fitted singly, jointly, and then pooled."""
    measured, single, joint = _three_seeds("plume", scoring.FOLDERS["network"], "--device", device)
    bounds = {f"fri_{end}": joint[f"pooled_fri_{end}"] for end in ("lower", "upper")}
    pooled = joint.assign(mean_fri=joint["pooled_fri"], **bounds)
    summaries = {"single": single, "joint": joint, "pooled": pooled}
    return measured | {name: scoring.fri_scores("network", s) for name, s in summaries.items()}


def _scaled(lakes, device):
    session = Session(SplineMethod(penalties=(300, 2e8), device=device))
    model = NetworkAnalysis(simulate_network(lakes, Scenario(years=3000)).sites, session).split
    return sweep_time(session.executor, ladders.RECIPE, model, 1)


def lakes_13(device):
    return _scaled(13, device)


def lakes_130(device):
    return _scaled(130, device)
