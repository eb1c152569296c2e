"""The public surface as plain data. `python -m tests.surface` prints it, for pinning a release."""

import argparse
import dataclasses
import importlib
import inspect
import json

PACKAGES = (
    "jaxchar",
    *(f"jaxchar.{n}" for n in ("model", "sampling", "study", "simulation", "output")),
)
KERNEL_FUNCTIONS = ("scattered_start", "learn_proposals", "step")


def parameters(function):
    """Each parameter's name, kind and whether it may be left out."""
    return [
        [name, one.kind.name, one.default is not one.empty]
        for name, one in inspect.signature(function).parameters.items()
    ]


def describe(path, thing):
    if inspect.ismodule(thing):
        return {f"{path}.{name}": parameters(getattr(thing, name)) for name in KERNEL_FUNCTIONS}
    if not inspect.isclass(thing):
        return {path: parameters(thing)}
    found = {path: [] if issubclass(thing, Exception) else parameters(thing)}
    if dataclasses.is_dataclass(thing):
        found |= {f"{path}.{field.name}": [] for field in dataclasses.fields(thing)}
    for owner in thing.__mro__:
        if owner.__module__.startswith("jaxchar"):
            for name in (name for name in vars(owner) if not name.startswith("_")):
                member = getattr(thing, name)
                found[f"{path}.{name}"] = parameters(member) if inspect.isroutine(member) else []
    return found


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            found |= describe(f"{package}.{name}", getattr(module, name))
    return found


def flags():
    from jaxchar.cli.arguments import build_parser

    actions = build_parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        f"{command} {flag}": [action.nargs, list(action.choices or ()), action.required]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    parts = []
    for kind, found in (("names", names()), ("flags", flags())):
        rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(found[key])}" for key in sorted(found))
        parts.append(f'"{kind}": {{\n{rows}\n}}')
    print("{" + ",\n".join(parts) + "}")
