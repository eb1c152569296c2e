"""The layout that docs/architecture.md describes."""

import ast
import collections
import graphlib
import subprocess
import sys

import pytest

from tests.conftest import ROOT

LAYERS = [
    "errors",
    "limits",
    "version",
    "notes",
    "exports",
    "backend",
    "machine",
    "pool",
    "options",
    "records",
    "model",
    "sampling",
    "history",
    "methods",
    "region",
    "output",
    "results",
    "simulation",
    "study",
    "api",
    "cli",
]
FORBIDDEN = {
    "records": {"jax", "equinox", "blackjax"},
    "model": {"pandas", "pathlib", "os", "xarray"},
    "sampling": {"pandas", "pathlib", "xarray", "matplotlib", "tqdm"},
    "history": {"matplotlib", "tqdm", "pathlib"},
    "methods": {"matplotlib", "tqdm", "pathlib"},
    "region": {"matplotlib", "tqdm", "jax"},
    "output": {"jax", "scipy"},
    "results": {"jax", "scipy", "matplotlib"},
}
NODES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): list(
        ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    )
    for file in (ROOT / "jaxchar").rglob("*.py")
}


def modules_of(layer):
    return [module for module in NODES if f"{module}.".startswith(f"jaxchar.{layer}.")]


def imports_of(module):
    """Those inside functions, and those for type checking, too."""
    imported = set()
    for node in NODES[module]:
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
            imported |= {path if path in NODES else node.module for path in paths}
    return imported


def test_every_module_is_in_a_layer():
    placed = {module for layer in LAYERS for module in modules_of(layer)}
    assert NODES.keys() - placed == {"jaxchar", "jaxchar.__main__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_those_above_it(layer):
    above = {module for upper in LAYERS[: LAYERS.index(layer) + 1] for module in modules_of(upper)}
    for module in modules_of(layer):
        imported = imports_of(module)
        assert imported & NODES.keys() <= above, module
        packages = {name.split(".")[0] for name in imported}
        assert not packages & FORBIDDEN.get(layer, set()), module


def test_no_circle_of_imports():
    graph = {module: imports_of(module) & NODES.keys() for module in NODES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(NODES)


def test_no_two_classes_share_a_name():
    uses = collections.Counter(
        node.name for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef)
    )
    assert [name for name, number in uses.items() if number > 1] == []


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_only_the_command_line_prints(layer):
    for module in modules_of(layer):
        assert "print" not in {n.id for n in NODES[module] if isinstance(n, ast.Name)}, module


def test_importing_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); "
    code += "from jaxchar import fit, model, study; from jaxchar.sampling import *; "
    code += "assert all(jax.config.values[name] == value for name, value in before.items())"
    subprocess.run([sys.executable, "-c", code], check=True)
