"""The manual's two reference pages, made from the parser and docstrings as the site is built."""

import argparse
import importlib
import inspect
import re

from jaxchar.cli.arguments import build_parser

PACKAGES = (
    "jaxchar",
    *(f"jaxchar.{n}" for n in ("output", "simulation", "study", "model", "sampling")),
)
_KERNEL_FUNCTIONS = ("scattered_start", "learn_proposals", "step")
_SECTION = re.compile(r"^(?:Args|Attributes|Common arguments):\n((?:    .*\n?)+)", re.MULTILINE)


def commands_page():
    parser, first_with = build_parser(), {}
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    lines = ["# Commands", f"`jaxchar --version` gives the version. {parser.epilog}"]
    for name, command in commands.choices.items():
        lines += [f"## jaxchar {name}", f"{_capital(command.description)}."]
        for group in command._action_groups:
            rows = tuple(
                _flag_row(flag) for flag in group._group_actions if "help" not in flag.dest
            )
            title = _capital(re.sub(r"^(?=--)", "for ", group.title.replace("positional ", "")))
            if len(rows) > 1 and (first := first_with.setdefault(rows, name)) != name:
                lines.append(f"{title}: as for [{first}](#jaxchar-{first}).")
            elif rows:
                lines.append("\n".join([f"| {title} | Meaning |", "| --- | --- |", *rows]))
    return "\n\n".join(lines) + "\n"


def _capital(text):
    return text[0].upper() + text[1:]


def _flag_row(action):
    value = f"{{{','.join(action.choices)}}}" if action.choices else action.metavar
    value = "" if action.nargs == 0 else " ".join(value) if isinstance(value, tuple) else value
    more = "..." if action.nargs == "+" else ""
    usage = " ".join(filter(None, [*action.option_strings, value, more]))
    return f"| `{usage}` | {action.help.replace('%%', '%')} |"


def _parsed(thing):
    """A docstring's prose, and what its sections say of each name."""
    text, described = inspect.getdoc(thing) or "", {}
    for section in _SECTION.findall(text):
        for names, words in re.findall(r"^    (\S[^:]*): (.*(?:\n        .*)*)", section, re.M):
            described |= dict.fromkeys(names.replace("*", "").split(", "), " ".join(words.split()))
    prose = re.sub(r"Raises:\n\s+(\w+): ", r"Raises `\1`. ", _SECTION.sub("", text))
    return prose.strip(), described


def _parameters(thing):
    """None for what is not called."""
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return None
    return [value for name, value in inspect.signature(thing).parameters.items() if name != "self"]


def _call(name, parameters):
    """Without types. A default that is no plain value is left to the words."""
    shown = []
    for parameter in parameters:
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        if parameter.kind == parameter.VAR_KEYWORD:
            shown.append(f"**{parameter.name}")
        elif parameter.default is parameter.empty:
            shown.append(parameter.name)
        elif type(parameter.default) in (int, float, bool, str, tuple, type(None)):
            shown.append(f"{parameter.name}={parameter.default!r}")
        else:
            shown.append(f"{parameter.name}=...")
    return f"`{name}({', '.join(shown)})`"


def _with_members(name, thing):
    if inspect.ismodule(thing):
        return [(3, f"{name}.{part}", getattr(thing, part)) for part in _KERNEL_FUNCTIONS]
    members = [(3, name, thing)]
    for part in vars(thing) if inspect.isclass(thing) else ():
        member = None if part.startswith("_") else getattr(thing, part)
        if isinstance(member, property) or inspect.isroutine(member):
            members.append((4, f"{name}.{part}", member))
    return members


def entries(package):
    """Each public name's heading level, name, parameters, prose, and words for each parameter.

    The words are False where the prose has them, and None where nothing does.
    """
    module = importlib.import_module(package)
    common = _parsed(module)[1]
    for public in sorted(module.__all__):
        for level, name, thing in _with_members(public, getattr(module, public)):
            (prose, described), parameters = _parsed(thing), _parameters(thing)
            words = {
                key: described.get(key) or (f"`{key}`" not in prose and common.get(key))
                for key in (parameter.name for parameter in parameters or ())
            }
            yield level, name, parameters, prose, words


def python_page():
    lines = ["# Python names", "[Python](python.md) shows them in use."]
    for package in PACKAGES:
        lines += [f"## {package}", _parsed(importlib.import_module(package))[0]]
        for level, name, parameters, prose, words in entries(package):
            lines += [f"{'#' * level} `{name}`", parameters is not None and _call(name, parameters)]
            lines += [prose, "\n".join(f"- `{key}`: {text}" for key, text in words.items() if text)]
    return "\n\n".join(filter(None, lines)) + "\n"


PAGES = {"commands.md": commands_page, "names.md": python_page}
