"""The command line's options. An option that is not given is left to the library's default."""

import argparse
import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from jaxchar.methods import METHODS, declared_options
from jaxchar.options import HistoryOptions, Options, SamplingOptions
from jaxchar.region_options import CompositeOptions, ProxyOptions, SiteChoice, SynthesisOptions
from jaxchar.study_options import StudyOptions
from jaxchar.version import __version__

_EXIT_CODES = "Exit codes: 0 done; 2 bad input or usage; 3 results written, but not converged."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, where argparse would print the whole usage first."""
        if message.endswith("required: --out"):
            message = "say which folder to write to, as in --out results"
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


class _AgeUnits(tuple[str, ...]):
    def __contains__(self, unit: object) -> bool:
        return super().__contains__(unit) or bool(re.fullmatch(r"k?b\d{4}", str(unit)))


_AGE_UNITS = _AgeUnits(("bp", "ka", "b2k", "ce", "bce", "b2018"))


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
        help="ages by depth, as from rbacon, clam, Bchron or OxCal; or an ensemble of draws",
    )
    add("--extrapolate", action="store_true", help="allow depths outside the age model")
    add(
        "--age-unit",
        type=str.casefold,
        choices=_AGE_UNITS,
        help="of ages, if the header does not say; b2018 is years before 2018, or any other year",
    )
    add(
        "--column",
        dest="columns",
        type=_role_and_name,
        action="append",
        metavar="ROLE=NAME",
        help="a column's name or number; roles: count, volume, depth_top, depth_bot, depth_mid, "
        "age_top, age_bot, age_mid, thickness, area, site, drive, class, length, width",
    )
    add("--classes", nargs="+", metavar="NAME", help="fit the sum of these morphotypes or sizes")
    add(
        "--tie-depths",
        type=float,
        nargs="+",
        metavar="CM",
        help="where to pass from a drive to the next; default the middle of their overlap",
    )
    add(
        "--measure",
        choices=("count", "area", "concentration", "influx"),
        help="what the charcoal column holds, if the header does not say",
    )
    add(
        "--depth-unit",
        choices=("cm", "mm", "m"),
        help="of depths, if the header does not say; default cm",
    )
    add("--site", metavar="NAME", help="one site of a file that holds several")
    add("--age-model-sheet", metavar="NAME", help="the age model's own sheet")
    add(
        "--age-model-unit",
        type=str.casefold,
        choices=_AGE_UNITS,
        help="the age model's own age unit",
    )
    add(
        "--age-model-column",
        dest="age_model_columns",
        type=_role_and_name,
        action="append",
        metavar="ROLE=NAME",
        help="one of its columns; roles: depth, age, lower, upper, sd",
    )
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="of the text, such as cp1250")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
    add("--round-counts", action="store_true", help="accept counts that are not whole numbers")


def _output(parser: argparse.ArgumentParser, **folder: Any) -> None:
    parser.add_argument("--out", metavar="DIR", help="the folder to write to", **folder)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def _seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="of the random numbers; default 0")


def _no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-report",
        dest="report",
        action="store_false",
        help="tables and draws only; jaxchar report adds the rest later",
    )


def _log_axis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--log-axis", action=argparse.BooleanOptionalAction, help="for CHAR, in the figures"
    )


def _shard(parser: argparse.ArgumentParser, item: str) -> None:
    parser.add_argument(
        "--shard",
        metavar="I/N",
        help=f"only every Nth {item}, from the Ith, for a job array; jaxchar merge joins them",
    )


def _quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", default=False, help="no progress bars")


def _records(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("records", nargs="+", metavar="RECORD", help="spreadsheets or text tables of charcoal")
    add("--name", help="the lake's name, for one record; by default the file's")
    add(
        "--charanalysis",
        action="append",
        metavar="FILE",
        help="CharAnalysis's results, to set beside ours; once for each record, in order",
    )


def _fitting(parser: argparse.ArgumentParser, models: Sequence[str]) -> None:
    advice = "; ".join(f"{name}: {METHODS[name].advice}" for name in models)
    parser.add_argument("--model", choices=models, help=advice)
    _output(parser, required=True)
    parser.add_argument(
        "--known-fires",
        metavar="FILE",
        help="a table of year_ce or age_bp, and optionally record, distance_km and error; or FHX",
    )
    parser.add_argument(
        "--resume", action="store_true", default=False, help="carry on an interrupted run"
    )
    parser.add_argument(
        "--max-minutes",
        type=float,
        metavar="N",
        help="stop sampling then, and write what there is; --resume carries on",
    )
    _quiet(parser)
    _no_report(parser)
    _log_axis(parser)
    parser.add_argument(
        "--no-draws", dest="draws", action="store_false", help="leave out the posterior draws"
    )
    _options(parser, lambda group: group is HistoryOptions)
    _reading(parser)


def _options(parser: argparse.ArgumentParser, is_wanted: Callable[[Any], bool]) -> None:
    """Those of the groups that are wanted. One that methods share has the group None."""
    groups: dict[str, Any] = {}
    for name, option in declared_options().items():
        if is_wanted(option.group):
            if option.title not in groups:
                groups[option.title] = parser.add_argument_group(option.title)
            groups[option.title].add_argument(f"--{name.replace('_', '-')}", **option.flag)


def _groups(parser: argparse.ArgumentParser, *groups: type[Options]) -> None:
    for group in groups:
        add = parser.add_argument_group(group.title).add_argument
        for option in dataclasses.fields(group):
            add(f"--{option.name.replace('_', '-')}", **option.metadata["flag"])


def _for_experts(parser: argparse.ArgumentParser, is_network: bool) -> None:
    def is_a_method_s(group: type[Options] | None) -> bool:
        is_common = group in (HistoryOptions, SamplingOptions)
        return group is None or not (is_common or (group.is_for_networks and not is_network))

    _options(parser, is_a_method_s)
    _options(parser, lambda group: group is SamplingOptions)
    add = parser.add_argument_group("several hosts").add_argument
    add("--coordinator", metavar="HOST:PORT", help="the first host, or auto under Slurm or MPI")
    add("--processes", type=int, metavar="N", help="how many processes take part")
    add("--process-id", type=int, metavar="I", help="this one's number, from 0")
    add(
        "--gpu-ids",
        dest="local_devices",
        type=int,
        nargs="+",
        metavar="I",
        help="its GPUs; by default one each, where processes share a node",
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxchar",
        description="Fire history from charcoal counted in lake sediments.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"jaxchar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, usage: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            usage=usage and f"%(prog)s {usage} --out DIR [options]",
            help=summary,
            description=summary,
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
        )

    demo = command("demo", "simulate a record, fit it and write the report")
    _output(demo, default="jaxchar-demo")
    _seed(demo)

    command("example", "copy the manual's example files, which are simulated").add_argument(
        "--out", metavar="DIR", default=".", help="the folder to copy them to; default this one"
    )

    check = command("check", "print a record as it is understood, or list a file's sites")
    check.add_argument("record", metavar="RECORD", help="a spreadsheet or text table of charcoal")
    check.add_argument(
        "--age-range", type=float, nargs=2, metavar=("YOUNGEST", "OLDEST"), help="only these ages"
    )
    _reading(check)

    compare = command(
        "compare", "run every method, and say which fires to trust", "RECORD [RECORD ...]"
    )
    _records(compare)
    _output(compare, required=True)
    compare.add_argument(
        "--models", nargs="+", metavar="MODEL", help="pulses peaks leaves out the slow spline"
    )
    _no_report(compare)
    _log_axis(compare)
    _quiet(compare)
    _options(compare, lambda group: group is HistoryOptions)
    _reading(compare)
    _options(compare, lambda group: group is SamplingOptions)

    fit = command("fit", "reconstruct the fire history of each record", "RECORD [RECORD ...]")
    _records(fit)
    _fitting(fit, list(METHODS))
    _shard(fit, "record")
    fit.add_argument(
        "--zones-from",
        metavar="FILE",
        help="take --zones and --age-range from CharAnalysis's parameters",
    )
    _groups(fit, ProxyOptions)
    _for_experts(fit, is_network=False)

    network = command(
        "network", "fit lakes jointly, with a regional fire return interval", "SITES.csv"
    )
    network.add_argument(
        "sites", metavar="SITES.csv", help="a table of name, file, latitude, longitude"
    )
    _fitting(network, [name for name, method in METHODS.items() if "sites" in method.takes])
    network.add_argument("--fits", metavar="DIR", help="reuse this finished fit's penalty searches")
    _groups(network, SiteChoice, SynthesisOptions, ProxyOptions)
    _for_experts(network, is_network=True)

    composite = command(
        "composite", "join any records into one curve, with no fit", "FILE [FILE ...]"
    )
    composite.add_argument(
        "records",
        nargs="+",
        metavar="FILE",
        help="records, an archive's export or a table of sites",
    )
    _output(composite, required=True)
    _no_report(composite)
    _groups(composite, SynthesisOptions, CompositeOptions, SiteChoice, ProxyOptions)
    _reading(composite)

    report = command("report", "redraw the report and figures from saved results")
    report.add_argument("folder", metavar="DIR", help="saved results")
    _log_axis(report)

    merge = command("merge", "join the shards of a batch or a study", "DIR [DIR ...]")
    merge.add_argument("shards", nargs="+", metavar="DIR", help="the folder of each shard")
    _output(merge, required=True)
    _no_report(merge)

    study = command("study", "simulate, fit and score many lakes under each of several designs")
    _output(study, required=True)
    _shard(study, "lake")
    for option in dataclasses.fields(StudyOptions):
        study.add_argument(f"--{option.name.replace('_', '-')}", **option.metadata["flag"])

    simulate = command("simulate", "write records with known fires")
    _output(simulate, required=True)
    _seed(simulate)
    add = simulate.add_argument
    add("--lakes", type=int, default=1, metavar="N", help="more than one makes a network")
    add("--years", type=float, help="in the record; default 4000")
    add("--sample-years", type=float, metavar="YEARS", help="in a sample; default 10")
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
