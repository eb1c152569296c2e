"""Reproduce Itter et al.'s Yukon Flats analysis, and print it beside their Table 1, as Markdown.

It gets the records if they are not there. Run again after an interruption, and it carries on.
"""

import argparse
from pathlib import Path

import get_yukon
import numpy as np
from scipy import optimize, stats

import jaxchar
from jaxchar.history import pooling
from jaxchar.history.curves import summarise


def interval(mean, lower, upper, decimals=0):
    return f"{mean:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})"


def pool_published(published, kind, run):
    """Our regional stage on the intervals that Table 1 implies: each row is an inverse gamma."""

    def mismatch(shape, ratio):
        return stats.invgamma.ppf(0.975, shape) / stats.invgamma.ppf(0.025, shape) - ratio

    ratios = published[f"{kind}_upper"] / published[f"{kind}_lower"]
    shape = np.array([optimize.brentq(mismatch, 3, 300, (ratio,)) for ratio in ratios])
    prior_shape, prior_scale = next(iter(run["records"].values()))["fri_prior"]
    totals = shape - prior_shape, published[f"{kind}_fri"].to_numpy() * (shape - 1) - prior_scale
    draws = (np.tile(total, (4000, 1)) for total in totals)
    longest = run["network"]["regional_fri_bounds"][1]
    return summarise(pooling.pool(np.random.default_rng(0), *draws, longest).regional)


def compare(published, results):
    ours = {
        kind: result.summary.set_index("record").loc[published.index]
        for kind, result in results.items()
    }
    lines = [
        "| Lake | Single, ours | Single, published | Network, ours | Network, published |",
        "|" + " --- |" * 5,
    ]
    for name, theirs in published.iterrows():
        cells = [name]
        for kind, table in ours.items():
            cells.append(interval(*table.loc[name, ["mean_fri", "fri_lower", "fri_upper"]]))
            cells.append(interval(*theirs[[f"{kind}_fri", f"{kind}_lower", f"{kind}_upper"]]))
        lines.append(f"| {' | '.join(cells)} |")
    lines.append("")
    for kind, table in ours.items():
        inside = table["mean_fri"].between(published[f"{kind}_lower"], published[f"{kind}_upper"])
        difference = (table["mean_fri"] / published[f"{kind}_fri"] - 1).abs()
        lines.append(
            f"- {kind}: {inside.sum()} of 13 inside the published intervals, median difference "
            f"{difference.median():.1%}, {table['converged'].sum()} converged."
        )
    single, network = (table["fri_upper"] - table["fri_lower"] for table in ours.values())
    region = results["network"].region.set_index("quantity")
    return [
        *lines,
        f"- Regional mean FRI: {interval(*region.loc['regional_mean_fri'])}; published "
        "187 (136 to 261).",
        *(
            f"- The published {kind} column, pooled by us: "
            f"{interval(*pool_published(published, kind, results['network'].run))}."
            for kind in results
        ),
        f"- Effective range, km: {interval(*region.loc['effective_range_km'], 1)}; "
        "published 16.5 (14.4 to 19.1).",
        f"- Narrower in the network: {(network < single).sum()} of 13, mean width "
        f"{network.mean():.0f} "
        f"against {single.mean():.0f}; published 10 of 13, 156 against 168.",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--search-seed", type=int, default=jaxchar.Settings().search_seed)
    parser.add_argument("--max-sweeps", type=int, help="for the network")
    get_yukon.add_options(parser)
    arguments = parser.parse_args()
    sites = jaxchar.read_sites(get_yukon.get(arguments.data, arguments.archive))
    options = {"preset": "itter2017", "resume": True, "progress": True, "device": arguments.device}
    options |= {"seed": arguments.seed, "search_seed": arguments.search_seed}
    single = jaxchar.fit([site.record for site in sites], out=arguments.out / "single", **options)
    options["max_sweeps"] = arguments.max_sweeps
    network = jaxchar.fit_network(sites, fits=single, out=arguments.out / "network", **options)
    print(*compare(get_yukon.LAKES, {"single": single, "network": network}), sep="\n")
    if not network.converged:
        print(f"- NOT CONVERGED: chains disagree for {network.run['network']['trouble']}.")


if __name__ == "__main__":
    main()
