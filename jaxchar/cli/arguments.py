"""The command line, made from the options' declarations. One not given keeps its default."""

import argparse
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

from jaxchar import options as groups
from jaxchar.methods import METHODS, declared_options, model_option
from jaxchar.options.kinds import Option, declared
from jaxchar.version import __version__

_EXIT_CODES = "Exit codes: 0 done; 2 bad input or usage; 3 results written, but not converged."
_SUMMARIES = {
    "demo": "simulate a record, fit it and write the report",
    "example": "copy the manual's example files, which are simulated",
    "check": "print a record as it is understood, or list a file's sites",
    "compare": "run every method, and say which fires to trust",
    "fit": "reconstruct the fire history of each record",
    "network": "fit lakes jointly, with a regional fire return interval",
    "composite": "join any records into one curve, with no fit",
    "report": "redraw the report and figures from saved results",
    "merge": "join the shards of a batch or a study",
    "study": "simulate, fit and score many lakes under each of several designs",
    "simulate": "write records with known fires",
}
_RECORDS = "records", "RECORD", "+", "spreadsheets or text tables of charcoal"
_OPERANDS = {
    "check": ("record", "RECORD", None, "a spreadsheet or text table of charcoal"),
    "compare": _RECORDS,
    "fit": _RECORDS,
    "network": ("sites", "SITES.csv", None, "a table of name, file, latitude, longitude"),
    "composite": ("records", "FILE", "+", "records, an archive's export or a table of sites"),
    "report": ("folder", "DIR", None, "saved results"),
    "merge": ("shards", "DIR", "+", "the folder of each shard"),
}
# What --help shows of the commands that have many options. --help-all shows every one.
_EVERYDAY = {
    "fit": "out model name age_model sheet zones age_range known_fires params preset overwrite",
    "compare": "out name age_model sheet zones age_range charanalysis models overwrite",
    "network": "out model zones age_range window bin recent names exclude proxy overwrite resume",
    "composite": "out composite bin smooth base_period zones names exclude group proxy overwrite",
}
_DEFAULT_FOLDERS = {"demo": "jaxchar-demo", "example": "."}
_SCENARIO = "years sample_years fri local_metres local_fires background_count mixing noise"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, where argparse would print the whole usage first."""
        if message.endswith("required: --out"):
            message = "say which folder to write to, as in --out results"
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _by_title(*kinds: Any, names: Collection[str] | None = None) -> dict[str, dict[str, Option]]:
    """The options of these groups, each under the title of the class that declares it."""
    sections: dict[str, dict[str, Option]] = {}
    for group in kinds:
        for name, option in declared(group, names).items():
            owner = next(owner for owner in group.__mro__ if name in vars(owner))
            if not any(name in section for section in sections.values()):
                sections.setdefault(owner.title, {})[name] = option
    return sections


def _of_methods(is_network: bool) -> dict[str, dict[str, Option]]:
    """A name that several methods declare has one flag, whose help speaks for each."""
    shared, sections = declared_options(), _by_title(*METHODS.values())
    return {
        title: {name: shared[name] for name in section}
        for title, section in sections.items()
        if is_network or not title.endswith("the network")
    }


def _sections(command: str) -> dict[str, dict[str, Option]]:
    """A command's options, by title."""
    run = groups.run_options(command)
    reading, proxies = groups.ReadingOptions, groups.ProxyOptions
    region = groups.SynthesisOptions, groups.SiteChoice
    match command:
        case "fit" | "network":
            run |= {"model": model_option()}
            is_network = command == "network"
            others = _by_title(reading, *(region if is_network else ()), proxies)
            others |= _of_methods(is_network) | _by_title(groups.HostOptions)
        case "compare":
            others = _by_title(reading, groups.CommonOptions)
        case "composite":
            others = _by_title(*region, groups.CompositeOptions, proxies, reading)
        case "check":
            return _by_title(reading) | _by_title(groups.PeriodOptions, names=["age_range"])
        case "study":
            others = _by_title(groups.StudyOptions)
        case "simulate":
            from jaxchar.simulation.scenario import Scenario

            scenario = declared(Scenario, _SCENARIO.split())
            others = {"the scenario": scenario | declared(groups.SeedOption)}
        case "demo":
            others = _by_title(groups.SeedOption)
        case "example":
            return {groups.RunOptions.title: {"out": run["out"]}}
        case _:
            others = {}
    return {groups.RunOptions.title: run} | others


def _add_option(place: Any, name: str, option: Option, **overrides: Any) -> None:
    form = {"help": option.help, **option.form, **overrides}
    place.add_argument(form.pop("flag", f"--{name.replace('_', '-')}"), dest=name, **form)


def _fill(parser: argparse.ArgumentParser, command: str, is_brief: bool) -> None:
    everyday = _EVERYDAY[command].split() if is_brief and command in _EVERYDAY else None
    if command in _EVERYDAY:
        parser.add_argument("--help-all", action="help", help="show every option")
    if command in _OPERANDS:
        name, metavar, number, words = _OPERANDS[command]
        parser.add_argument(name, metavar=metavar, nargs=number, help=words)  # type: ignore[arg-type]
    if command in ("fit", "compare"):
        parser.add_argument("--name", help="the lake's name; by default the file's")
    if command == "simulate":
        parser.add_argument("--lakes", type=int, metavar="N", help="more than one makes a network")
    folder: Mapping[str, Any] = {"required": True}
    if command in _DEFAULT_FOLDERS:
        default = _DEFAULT_FOLDERS[command]
        folder = {"default": default, "help": f"the folder to write to; default {default}"}
    for title, section in _sections(command).items():
        place = parser if everyday else parser.add_argument_group(title)
        for name, option in section.items():
            hidden = {"help": argparse.SUPPRESS} if everyday and name not in everyday else {}
            _add_option(place, name, option, **(folder if name == "out" else hidden))


def build_parser(argv: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """Given the arguments that it will parse, it builds only the command that they name."""
    parser = _Parser(
        prog="jaxchar",
        description="Fire history from charcoal counted in lake sediments.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"jaxchar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, summary in _SUMMARIES.items():
        usage = None
        if command in _EVERYDAY:
            _, operand, number, _ = _OPERANDS[command]
            usage = f"%(prog)s {operand}{' ...' if number else ''} --out DIR [options]"
        subparser = commands.add_parser(
            command,
            usage=usage,
            help=summary,
            description=summary,
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
            formatter_class=partial(argparse.HelpFormatter, max_help_position=23),
        )
        if argv is None or command in argv:
            _fill(subparser, command, is_brief=argv is not None and "--help-all" not in argv)
    return parser
