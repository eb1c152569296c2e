"""The command line's options. An option that is not given is left to the library's default."""

import argparse
from typing import Any

from jaxchar import __version__
from jaxchar.settings import CHOICES

_AGE_UNITS = ("bp", "ka", "b2k", "ce", "bce")
_EXIT_CODES = "Exit codes: 0 done; 2 bad input or usage; 3 results written, but not converged."


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=NAME, as in count=char_c, not {text!r}")
    return role.strip().casefold(), name


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--age-model",
        metavar="FILE",
        help="an rbacon, clam, Bchron or OxCal age table, or an ensemble of draws",
    )
    add("--extrapolate", action="store_true", help="allow depths outside the age model")
    add(
        "--age-unit",
        type=str.casefold,
        choices=_AGE_UNITS,
        help="if the header does not say",
    )
    add(
        "--column",
        dest="columns",
        type=_role_and_name,
        action="append",
        metavar="ROLE=NAME",
        help="a column's name or number; roles: count, volume, depth_top, depth_bot, depth_mid, "
        "age_top, age_bot, age_mid, thickness, area, site",
    )
    add(
        "--measure",
        choices=("count", "area", "concentration", "influx"),
        help="what the charcoal column holds, if the header does not say",
    )
    add("--depth-unit", choices=("cm", "mm", "m"), help="if the header does not say; default cm")
    add("--site", metavar="NAME", help="one site of a file that holds several")
    add("--age-model-sheet", metavar="NAME", help="the age model's own sheet")
    add("--age-model-unit", type=str.casefold, choices=_AGE_UNITS, help="its own age unit")
    add(
        "--age-model-column",
        dest="age_model_columns",
        type=_role_and_name,
        action="append",
        metavar="ROLE=NAME",
        help="one of its columns; roles: depth, age, lower, upper, sd",
    )
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
    add("--round-counts", action="store_true", help="accept counts that are not whole numbers")


def _output(parser: argparse.ArgumentParser, **folder: Any) -> None:
    parser.add_argument("--out", metavar="DIR", help="the folder to write to", **folder)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--seed", type=int, metavar="N", help="default 0")


def _fitting(parser: argparse.ArgumentParser) -> None:
    _output(parser, required=True)
    parser.add_argument(
        "--resume", action="store_true", default=False, help="carry on an interrupted run"
    )
    parser.add_argument("--quiet", action="store_true", default=False, help="no progress bars")
    parser.add_argument(
        "--no-report",
        dest="report",
        action="store_false",
        help="tables and draws only; jaxchar report adds the rest later",
    )
    parser.add_argument(
        "--no-draws", dest="draws", action="store_false", help="leave out the posterior draws"
    )
    add = parser.add_argument_group("the model").add_argument
    pair: dict[str, Any] = {"type": float, "nargs": 2}
    add(
        "--preset",
        choices=CHOICES["preset"],
        help="the paper's analysis, or the defaults of version 0.1",
    )
    add("--likelihood", choices=CHOICES["likelihood"], help="default negbin; poisson with a preset")
    add(
        "--penalties",
        **pair,
        metavar=("SIGMA2_B", "SIGMA2_F"),
        help="on the unit time axis; skips the grid search",
    )
    add("--background-grid", type=float, nargs="+", metavar="SIGMA2_B", help="values to search")
    add("--foreground-grid", type=float, nargs="+", metavar="SIGMA2_F", help="values to search")
    add("--search-seed", type=int, metavar="N", help="the search's own; default 2017")
    add("--knots", type=int, metavar="N", help="of the foreground; by default 26 years apart")
    add("--background-knots", type=int, metavar="N", help="by default 150 years apart")
    add(
        "--level-sd",
        type=float,
        metavar="SD",
        help="prior sd of the log foreground's level; inf for none",
    )
    add(
        "--fri-prior",
        **pair,
        metavar=("SHAPE", "SCALE"),
        help="an inverse-gamma prior for the mean FRI, in place of the model's own",
    )
    add("--threshold", type=float, metavar="P", help="default 0.5; a preset takes the least CV")
    add(
        "--age-range",
        **pair,
        metavar=("YOUNGEST", "OLDEST"),
        help="fit only these ages, in cal yr BP",
    )
    add(
        "--zones",
        type=float,
        nargs="+",
        metavar="AGE",
        help="ages that divide zones; by default the middle",
    )
    add(
        "--window",
        type=float,
        metavar="YEARS",
        help="for fire frequency through time; default 1000, or 300 for pulses",
    )
    add = parser.add_argument_group("sampling").add_argument
    add("--chains", type=int, metavar="N", help="default 8")
    add("--replicas", type=int, metavar="N", help="in each chain; default 4")
    add(
        "--min-ess",
        type=float,
        metavar="N",
        help="sample until the least ESS reaches this; default 100",
    )
    add(
        "--max-rhat",
        type=float,
        metavar="R",
        help="and until the worst R-hat falls to this; default 1.05",
    )
    add(
        "--max-sweeps",
        type=int,
        metavar="N",
        help="the cap; default 250000, or 40000 for a network",
    )
    add(
        "--max-minutes",
        type=float,
        metavar="N",
        help="stop sampling then, and write what there is; --resume carries on",
    )
    add("--device", choices=CHOICES["device"], help="default auto")
    add("--precision", choices=CHOICES["precision"], help="default float32")
    add = parser.add_argument_group("several hosts").add_argument
    add("--coordinator", metavar="HOST:PORT", help="the first host, or auto under Slurm or MPI")
    add("--processes", type=int, metavar="N", help="how many processes take part")
    add("--process-id", type=int, metavar="I", help="this one's number, from 0")
    add(
        "--local-devices",
        type=int,
        nargs="+",
        metavar="I",
        help="its GPUs; by default one each, where processes share a node",
    )
    _reading(parser)


def _outside_knowledge(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("known fires, for --model pulses").add_argument
    add(
        "--known-fires",
        metavar="FILE",
        help="a table of year_ce or age_bp, and optionally record, distance_km and error",
    )
    add(
        "--complete-since",
        type=float,
        metavar="AGE",
        help="since this age, in cal yr BP, the known fires are all the local fires",
    )
    add("--local-metres", type=float, metavar="M", help="nearer known fires are local; default 500")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxchar",
        description="Fire history from charcoal counted in lake sediments.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"jaxchar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
        )

    _output(
        command("demo", "simulate a record, fit it and write the report"), default="jaxchar-demo"
    )

    check = command("check", "print a record as it is understood; notes go to stderr")
    check.add_argument("record", metavar="RECORD")
    check.add_argument(
        "--age-range", type=float, nargs=2, metavar=("YOUNGEST", "OLDEST"), help="only these ages"
    )
    _reading(check)

    fit = command("fit", "reconstruct the fire history of each record")
    fit.add_argument("records", nargs="+", metavar="RECORD")
    fit.add_argument(
        "--model",
        choices=CHOICES["model"],
        help="pulses is recommended; the default is spline, the paper's; events is superseded",
    )
    _fitting(fit)
    _outside_knowledge(fit)
    add = fit.add_argument_group("coming from CharAnalysis").add_argument
    add(
        "--charanalysis",
        action="append",
        metavar="FILE",
        help="its results, to set beside ours; once for each record, in order",
    )
    add("--zones-from", metavar="FILE", help="take --zones and --age-range from its parameters")

    network = command("network", "fit lakes jointly, with a regional fire return interval")
    network.add_argument(
        "sites", metavar="SITES.csv", help="a table of name, file, latitude, longitude"
    )
    network.add_argument("--model", choices=("spline", "pulses"), help="default spline")
    _fitting(network)
    _outside_knowledge(network)
    add = network.add_argument_group("the network").add_argument
    add("--fits", metavar="DIR", help="reuse the penalty searches of this finished fit")
    add("--network-knots", type=int, metavar="N", help="of the common spline")
    add(
        "--lake-order", choices=CHOICES["lake_order"], help="in a preset's prior; default smoothest"
    )
    add("--cell-years", type=float, metavar="YEARS", help="width of the common time cells")
    add(
        "--regional-sd",
        type=float,
        metavar="SD",
        help="prior sd of the regional log background; default 1, or 0.02 with itter2017",
    )
    add(
        "--range-bounds",
        type=float,
        nargs=2,
        metavar=("LEAST", "MOST"),
        help="of the effective range, in km",
    )
    add(
        "--tau-bounds", type=float, nargs=2, metavar=("LEAST", "MOST"), help="of the intercepts' sd"
    )

    command("report", "redraw the report and figures from saved results").add_argument(
        "folder", metavar="DIR"
    )

    simulate = command("simulate", "write records with known fires")
    _output(simulate, required=True)
    add = simulate.add_argument
    add("--lakes", type=int, default=1, metavar="N", help="more than one makes a network")
    add("--years", type=float, help="default 4000")
    add("--sample-years", type=float, metavar="YEARS", help="default 10")
    add("--fri", type=float, metavar="YEARS", help="mean years between local fires; default 150")
    add(
        "--local-metres",
        type=float,
        metavar="M",
        help="a fire within this distance is local; default 500",
    )
    add("--no-local-fires", dest="local_fires", action="store_false", help="distant fires only")
    add("--background-count", type=float, metavar="PIECES", help="in a sample; default 6")
    add("--mixing", type=float, metavar="SAMPLES", help="sd of sediment mixing; default 0.5")
    add("--noise", type=float, metavar="SD", help="log scatter beyond counting error; default 0.2")
    return parser
