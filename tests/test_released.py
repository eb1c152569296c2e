"""What was released keeps working, but for the breaks that the changelog names."""

import importlib
import json

import jax
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.sampling import Executor, as_algorithm, init, lake_kernel, make_ladder
from tests import surface
from tests.conftest import ROOT

RELEASED = json.loads((ROOT / "tests/saved/surface-82fb311.json").read_text(encoding="utf-8"))
CHANGELOG = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
BREAKS = CHANGELOG.split("### What breaks")[1].split("\n## ")[0]


def accepts_the_same_calls(old, new):
    by_name = {name: (place, kind, optional) for place, (name, kind, optional) in enumerate(new)}
    for place, (name, kind, optional) in enumerate(old):
        if name not in by_name:
            return False
        new_place, new_kind, new_optional = by_name.pop(name)
        if new_kind != kind or optional > new_optional:
            return False
        if kind.startswith("POSITIONAL") and new_place != place:
            return False
    return all(optional or kind.startswith("VAR") for _, kind, optional in by_name.values())


def test_every_name_accepts_the_calls_that_it_did():
    now = surface.names()
    gone = {name for name in RELEASED["names"] if name not in now}
    changed = {
        name
        for name, old in RELEASED["names"].items()
        if name in now and not accepts_the_same_calls(old, now[name])
    }
    assert changed == {"jaxchar.Settings"}
    assert sorted(name for name in gone if f"`{name.split('.')[2]}`" not in BREAKS) == []


def test_the_comparison_notices_a_break():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", False]
    assert accepts_the_same_calls([first], [first, [*second[:2], True]])
    for new in ([], [first, second], [second, first]):
        assert not accepts_the_same_calls([first], new)


def test_every_flag_takes_what_it_did():
    now = surface.flags()
    for flag, (count, choices, required) in RELEASED["flags"].items():
        assert now[flag][0] == count, flag
        assert now[flag][2] <= required, flag
        for choice in set(choices) - set(now[flag][1] or choices):  # With none, it takes any.
            assert f"`{flag.split()[1]} {choice}`" in BREAKS
    assert [flag for flag in now.keys() - RELEASED["flags"].keys() if now[flag][2]] == []


@pytest.mark.parametrize("kernel", ["lake_kernel", "network_kernel"])
def test_kernels_import_by_their_paths(kernel):
    module = importlib.import_module(f"jaxchar.sampling.{kernel}")
    assert all(callable(getattr(module, name)) for name in surface.KERNEL_FUNCTIONS)


def test_a_program_from_the_first_manual(small):
    record, rng = small.record, np.random.default_rng(0)
    lake = jm.LakeModel(
        jm.make_counts(record.count, record.duration),
        background=jm.make_component(record.midpoint, knots=10, penalty=50.0),
        foreground=jm.make_component(record.midpoint, 40, 1e7, level=-3, level_sd=10),
    )
    start = lake_kernel.scattered_start(rng, lake, lanes=16)
    background, foreground = start
    assert isinstance(start, jm.Coefficients)
    assert isinstance(background, np.ndarray)
    proposals = lake_kernel.learn_proposals(rng, lake, start, make_ladder(4))
    algorithm = as_algorithm(lake_kernel.step, lake, proposals)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), 100)
    _, info = jax.lax.scan(
        lambda state, key: algorithm.step(key, state), init(jm.cast(start, np.float32)), keys
    )
    assert info.log_likelihood[-1].mean() > info.log_likelihood[0].mean()
    assert info.exchange_rate.shape == info.background_acceptance.shape == (100, 16)

    executor = Executor("cpu", "float32")
    doubled = executor.map(lambda group, by: by * group, [foreground] * 3, executor.share(2.0))
    np.testing.assert_allclose(doubled, [2 * foreground] * 3, rtol=1e-6)
