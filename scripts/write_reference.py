"""Write the manual's two reference pages, from the parser and the docstrings."""

import argparse
import importlib
import inspect
import re
from pathlib import Path

from jaxchar.cli.arguments import build_parser

DOCS = Path(__file__).resolve().parent.parent / "docs"
PACKAGES = (
    "jaxchar",
    *(f"jaxchar.{n}" for n in ("output", "simulation", "study", "model", "sampling")),
)
_KERNEL_FUNCTIONS = ("scattered_start", "learn_proposals", "step")
_SECTION = re.compile(r"^(?:Args|Attributes|Common arguments):\n((?:    .*\n?)+)", re.MULTILINE)
_MADE = "<!-- Written by scripts/write_reference.py. -->"


def commands_page():
    parser, seen = build_parser(), {}
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    lines = ["# Commands", _MADE, f"`jaxchar --version` gives the version. {parser.epilog}"]
    for name, command in commands.choices.items():
        lines += [f"## jaxchar {name}", f"{_capital(command.description)}."]
        for group in command._action_groups:
            rows = [_flag_row(action) for action in group._group_actions if action.dest != "help"]
            title = _capital(re.sub(r"^(?=--)", "for ", group.title.replace("positional ", "")))
            if len(rows) > 1 and (first := seen.setdefault(tuple(rows), name)) != name:
                lines.append(f"{title}: as for [{first}](#jaxchar-{first}).")
            elif rows:
                lines.append("\n".join([f"| {title} | Meaning |", "| --- | --- |", *rows]))
    return "\n\n".join(lines) + "\n"


def _capital(text):
    return text[0].upper() + text[1:]


def _flag_row(action):
    value = action.metavar or (
        f"{{{','.join(action.choices)}}}" if action.choices else action.dest.upper()
    )
    value = "" if action.nargs == 0 else " ".join(value) if isinstance(value, tuple) else value
    usage = " ".join(filter(None, [*action.option_strings, value, "..." * (action.nargs == "+")]))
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
    return [one for one in inspect.signature(thing).parameters.values() if one.name != "self"]


def _call(name, parameters):
    """Without types. A default that is no plain value is left to the words."""
    shown = []
    for one in parameters:
        if one.kind == one.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        is_plain = type(one.default) in (int, float, bool, str, tuple, type(None))
        default = "" if one.default is one.empty else f"={one.default!r}" if is_plain else "=..."
        shown.append("**" * (one.kind == one.VAR_KEYWORD) + one.name + default)
    return f"`{name}({', '.join(shown)})`"


def _with_members(name, thing):
    if inspect.ismodule(thing):
        return [(3, f"{name}.{own}", getattr(thing, own)) for own in _KERNEL_FUNCTIONS]
    found = [(3, name, thing)]
    for own, member in vars(thing).items() if inspect.isclass(thing) else ():
        if own[0] != "_" and (
            isinstance(member, property) or inspect.isroutine(getattr(thing, own))
        ):
            found.append((4, f"{name}.{own}", getattr(thing, own)))
    return found


def entries(package):
    """Each public name's heading level, name, parameters, prose, and words for each parameter.

    The words are False where the prose has them, and None where nothing does.
    """
    module = importlib.import_module(package)
    common = _parsed(module)[1]
    for public in sorted(module.__all__):
        for level, name, thing in _with_members(public, getattr(module, public)):
            (prose, own), parameters = _parsed(thing), _parameters(thing)
            names = [one.name for one in parameters or ()]
            said = {n: own.get(n) or (f"`{n}`" not in prose and common.get(n)) for n in names}
            yield level, name, parameters, prose, said


def python_page():
    lines = ["# Python names", _MADE, "[Python](python.md) shows them in use."]
    for package in PACKAGES:
        lines += [f"## {package}", _parsed(importlib.import_module(package))[0]]
        for level, name, parameters, prose, said in entries(package):
            lines += [f"{'#' * level} `{name}`", parameters is not None and _call(name, parameters)]
            lines += [prose, "\n".join(f"- `{n}`: {words}" for n, words in said.items() if words)]
    return "\n\n".join(filter(None, lines)) + "\n"


PAGES = {"commands.md": commands_page, "names.md": python_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), encoding="utf-8", newline="\n")
