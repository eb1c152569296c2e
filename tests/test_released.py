"""What was released keeps working. Never change these tests or their files, only add to them."""

import importlib
import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.sampling import Executor, as_algorithm, init, lake_kernel, make_ladder
from tests import surface

SAVED = Path(__file__).parent / "saved"


@pytest.fixture(params=["surface-0.1.json", "surface-fd8b61c.json", "surface-28642ff.json"])
def released(request):
    return json.loads((SAVED / request.param).read_text(encoding="utf-8"))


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


def test_every_name_accepts_the_calls_that_it_did(released):
    now = surface.names()
    assert not [name for name in released["names"] if name not in now]
    assert not [
        n for n, old in released["names"].items() if not accepts_the_same_calls(old, now[n])
    ]


def test_the_comparison_notices_a_break():
    one, two = ["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", False]
    assert accepts_the_same_calls([one], [one, [*two[:2], True]])
    assert not any(accepts_the_same_calls([one], new) for new in ([], [one, two], [two, one]))


def test_every_flag_takes_what_it_did(released):
    now = surface.flags()
    for flag, (count, choices, required) in released["flags"].items():
        assert now[flag][0] == count and set(choices) <= set(now[flag][1]), flag
        assert now[flag][2] <= required, flag
    commands = {flag.split()[0] for flag in released["flags"]}
    added = [flag for flag in now.keys() - released["flags"].keys() if flag.split()[0] in commands]
    assert not [flag for flag in added if now[flag][2]]


@pytest.mark.parametrize("kernel", ["lake_kernel", "events_kernel", "network_kernel"])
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
    assert isinstance(start, jm.Coefficients) and isinstance(background, np.ndarray)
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
