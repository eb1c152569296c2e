import ast
import subprocess
import sys

import pytest

from jaxchar.methods import METHODS
from tests.conftest import ROOT

LAYERS = [
    "errors",
    "limits",
    "version",
    "machine",
    "helpers",
    "options",
    "released",
    "shards",
    "study_options",
    "region_options",
    "records",
    "threshold",
    "model",
    "sampling",
    "fitting",
    "history",
    "region",
    "proxies",
    "presentation",
    "methods",
    "superseded",
    "settings",
    "comparison",
    "output",
    "simulation",
    "study",
    "api",
    "cli",
]
# The registry offers the events model, and `events_kernel` is a released path to its kernel.
FRONTS = {"methods": {"superseded"}, "sampling": {"superseded"}}
# A study is the spline's and the pulses' own steps, traced.
KNOW_METHODS = ("methods", "superseded", "comparison", "study", "study_options")
FORBIDDEN = {
    "records": {"jax", "equinox", "blackjax"},
    "threshold": {"pandas", "pathlib", "os", "xarray"},
    "model": {"pandas", "pathlib", "os", "xarray"},
    "sampling": {"pandas", "pathlib", "xarray"},
    "fitting": {"matplotlib", "tqdm", "pathlib"},
    "history": {"matplotlib", "tqdm", "pathlib"},
    "region": {"matplotlib", "tqdm", "pathlib", "jax"},
    "proxies": {"matplotlib", "tqdm", "jax"},
    "presentation": {"jax", "scipy", "pathlib"},
    "methods": {"tqdm", "pathlib"},
    "output": {"jax", "scipy"},
}


def nodes(layer):
    package = ROOT / "jaxchar"
    files = [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]
    assert files
    return [
        node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    ]


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_those_above_it(layer):
    imported = set()
    for node in nodes(layer):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    own = {name.split(".")[1] for name in imported if name.startswith("jaxchar.")}
    assert "jaxchar" not in imported, "the package's top imports the layers, not they it"
    own -= FRONTS.get(layer, set())
    assert own <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert not {name.split(".")[0] for name in imported} & FORBIDDEN.get(layer, set())


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_only_the_command_line_prints(layer):
    assert not [node for node in nodes(layer) if isinstance(node, ast.Name) and node.id == "print"]


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer not in KNOW_METHODS])
def test_only_the_registry_knows_a_method(layer):
    found = nodes(layer)
    assert not [n for n in found if isinstance(n, ast.Constant) and n.value in METHODS]
    imported = [n.module for n in found if isinstance(n, ast.ImportFrom) and n.module]
    assert not [module for module in imported if module.startswith("jaxchar.methods.")]


def test_importing_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); "
    code += "from jaxchar import fit, model, sampling, study; "
    code += "assert all(jax.config.values[name] == value for name, value in before.items())"
    subprocess.run([sys.executable, "-c", code], check=True)
