"""Reproduce Itter et al.'s analyses, and print our figures beside theirs, as Markdown.

The parts are `yukon` (Table 1 and the regional background), `simulation` (their study),
`yukon_range` (the range under their own choices) and `known_ranges` (simulated networks). It gets
the records if they are needed. Run again after an interruption, and it carries on.
"""

import argparse
import itertools
from pathlib import Path

import get_yukon
import numpy as np
import paper_simulations as simulations
import range_gaussian
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxchar
from jaxchar import output
from jaxchar.history.draws import summarise
from jaxchar.history.return_intervals import pool

_AGES = (9000, 8000, 7000, 6000, 5000, 4000, 3000, 2000, 1500, 1000, 750, 500, 250, 0)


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
    return summarise(pool(np.random.default_rng(0), *draws, longest).regional)


def compare(published, results):
    ours = {
        kind: result.summary.set_index("record").loc[published.index]
        for kind, result in results.items()
    }
    rows = []
    for name, theirs in published.iterrows():
        cells = [name]
        for kind, summary in ours.items():
            cells.append(interval(*summary.loc[name, ["mean_fri", "fri_lower", "fri_upper"]]))
            cells.append(interval(*theirs[[f"{kind}_fri", f"{kind}_lower", f"{kind}_upper"]]))
        rows.append(cells)
    header = ["Lake", "Single, ours", "Single, published", "Network, ours", "Network, published"]
    lines = [*table(header, rows), ""]
    for kind, summary in ours.items():
        inside = summary["mean_fri"].between(published[f"{kind}_lower"], published[f"{kind}_upper"])
        difference = (summary["mean_fri"] / published[f"{kind}_fri"] - 1).abs()
        lines.append(
            f"- {kind}: {inside.sum()} of 13 inside the published intervals, median difference "
            f"{difference.median():.1%}, {summary['converged'].sum()} converged."
        )
    single, network = (summary["fri_upper"] - summary["fri_lower"] for summary in ours.values())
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


def table(header, rows):
    return [f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows]]


def thresholds(published, results):
    rows, agreed = [], []
    for kind, result in results.items():
        ours = result.summary.set_index("record")["threshold"][published.index]
        theirs = published[f"{kind}_threshold"]
        for whose, values in (("ours", ours), ("published", theirs)):
            rows.append([f"{kind.title()}, {whose}", *(f"{value:.2f}" for value in values)])
        tried = result.tables["thresholds"].set_index(["record", "threshold"])["mean_fri"]
        moved = tried[list(theirs.items())].to_numpy() / tried[list(ours.items())].to_numpy()
        agreed.append(
            f"- {kind}: {np.isclose(ours, theirs).sum()} thresholds are the same, and always 0.5 "
            f"would match {(theirs == 0.5).sum()}. At theirs, our FRIs move by a median of "
            f"{np.median(np.abs(moved - 1)):.1%}, and at most {np.abs(moved - 1).max():.1%}."
        )
    return [*table(["Threshold", *published["code"]], rows), "", *agreed]


def regional_background(network, path):
    figure = Figure((8, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    output.plot_regional_background(network, top).set_xlabel("")
    output.plot_record_count(network, bottom)
    figure.savefig(path, dpi=110)
    region = network.tables["regional_background"]
    rows = [
        [name, *(f"{value:.2g}" for value in np.interp(_AGES, region["age"], region[column]))]
        for name, column in (("Loess, pieces a year", "loess"), ("Lakes", "n_records"))
    ]
    return [*table(["Age, cal yr BP", *map(str, _AGES)], rows), "", f"- The figure is {path}."]


def yukon_fits(arguments):
    """The sites, the options of every fit of them, and their single fits."""
    sites = jaxchar.read_sites(get_yukon.get(arguments.data, arguments.archive))
    options = {"preset": "itter2017", "search_seed": arguments.search_seed}
    records = [site.record for site in sites]
    return sites, options, jaxchar.fit(records, **options, **kept(arguments, "single"))


def kept(arguments, name):
    """The options of a fit that is saved, and carried on if it was begun."""
    saving = {"out": arguments.out / name, "resume": True, "progress": True}
    return saving | {"device": arguments.device, "seed": arguments.seed}


def yukon(arguments):
    sites, options, single = yukon_fits(arguments)
    options |= kept(arguments, "network") | {"max_sweeps": arguments.max_sweeps}
    network = jaxchar.fit_network(sites, fits=single, **options)
    results = {"single": single, "network": network}
    yield from compare(get_yukon.LAKES, results)
    if not network.converged:
        yield f"- NOT CONVERGED: chains disagree for {network.run['network']['trouble']}."
    yield from ["", *thresholds(get_yukon.LAKES, results), ""]
    yield from regional_background(network, arguments.out / "regional_background.png")


def simulation(arguments):
    lakes = simulations.simulation_study(report=False, **kept(arguments, "simulation"))

    def spread(values, form="{:.0f}"):
        parts = [form.format(value) for value in (values.mean(), values.min(), values.max())]
        return "{} ({} to {})".format(*parts)

    def share(part, whole):
        return spread(lakes[part] / lakes[whole], "{:.0%}")

    rows = [
        ("Fires within 100 m", spread(lakes["true_100"]), "41"),
        ("Of these, in a sample above the threshold", share("identified_100", "true_100"), "93%"),
        ("The same, of fires within 1,000 m", share("identified_1000", "true_1000"), "75%"),
        ("Samples above the threshold", spread(lakes["share_above"], "{:.0%}"), "Not stated"),
        ("Fires within 100 m, paired one to one", share("matched_100", "true_100"), "Not stated"),
        ("Runs that hold no such fire", spread(lakes["false_100"]), "1"),
        ("Fires listed", spread(lakes["n_fires"]), "25"),
        ("Threshold", spread(lakes["threshold"], "{:.2f}"), "0.95"),
        ("Mean FRI, where the truth is 116", spread(lakes["mean_fri"]), "191"),
    ]
    yield from table(["", f"Ours: mean (range) of {len(lakes)} lakes", "Published: one lake"], rows)
    yield from ["", f"- {lakes['converged'].sum()} converged."]


def yukon_range(arguments):
    sites, options, single = yukon_fits(arguments)
    header = ["ψ", "Order", "Range, km", "From half the chains", "Under a prior uniform in km"]
    yield from table(header, [])
    for psi, order in itertools.product((1, 0.02), ("name", "smoothest")):
        varied = options | {"regional_sd": psi, "lake_order": order}
        ranges = (
            range_gaussian.effective_range(sites, single, **varied, **variant)
            for variant in ({}, {"chains": slice(0, None, 2)}, {"uniform_range": True})
        )
        yield table(header, [[str(psi), order, *(interval(*km, 1) for km in ranges)]])[-1]


def known_ranges(arguments):
    header = ["True range, km", "Sampler", "Converged", "Gaussian approximation"]
    yield from table(header, [])
    for km, seed in itertools.product(simulations.RANGES_KM, range(simulations.REPLICATES)):
        saving = kept(arguments, f"range-{km}-{seed}") | {"report": False, "draws": False}
        result = simulations.fit_of_range(km, seed, **saving)
        sampled = result.region.set_index("quantity").loc["effective_range_km"]
        cells = [str(km), interval(*sampled, 1), "yes" if result.converged else "no", ""]
        if not seed:
            sites, _ = simulations.network_of_range(km, seed)
            options = {"penalties": simulations.PENALTIES}
            saving = kept(arguments, f"range-{km}-single") | {"report": False}
            records = [site.record for site in sites]
            single = jaxchar.fit(records, likelihood="poisson", **options, **saving)
            options["network_knots"] = simulations.KNOTS
            cells[-1] = interval(*range_gaussian.effective_range(sites, single, **options), 1)
        yield table(header, [cells])[-1]


PARTS = {part.__name__: part for part in (yukon, simulation, yukon_range, known_ranges)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default all")
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--search-seed", type=int, default=jaxchar.Settings().search_seed)
    parser.add_argument("--max-sweeps", type=int, help="for the Yukon Flats network")
    get_yukon.add_options(parser)
    arguments = parser.parse_args()
    for name in arguments.parts:
        print(f"\n## {name}\n", flush=True)
        for line in PARTS[name](arguments):
            print(line, flush=True)


if __name__ == "__main__":
    main()
