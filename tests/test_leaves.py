"""A module is its fields: an edit of any leaf changes a result."""

import dataclasses
import importlib

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.model.counts import folded
from jaxchar.sampling import Ladder, lake_kernel, make_ladder
from jaxchar.sampling.network.lakes import split_network
from tests import network_problem, surface

pytestmark = pytest.mark.slow  # Each compiles something of its own.
AGES = np.cumsum(np.random.default_rng(0).uniform(5, 15, 30))
YEARS, COUNT = np.gradient(AGES), np.random.default_rng(1).poisson(6, 30) + 1.0
COUNTS = jm.make_counts(COUNT, YEARS)
CURVE = jm.make_component(AGES, 6, 30.0, level=-1.0, level_sd=2.0, intercept_variance=1.0)
LAKE = jm.LakeModel(
    COUNTS,
    CURVE,
    jm.make_component(AGES, 14, 1e5, level=-2.0, level_sd=3.0, intercept_variance=1.0),
    jm.NegativeBinomial(YEARS),
    np.sin(AGES) / 4,
    np.cos(AGES) / 4,
)
AT = jm.LakePosition(np.sin(np.arange(6.0)), np.cos(np.arange(14.0)), np.array([0.3]))


def changed(leaf):
    leaf = np.asarray(leaf)
    if leaf.dtype == bool:
        return leaf ^ (np.arange(leaf.size).reshape(leaf.shape) % 3 == 0)
    if leaf.dtype.kind == "i":
        return np.roll(leaf, leaf.size // 3 + 1)
    return leaf * (0.7 + 0.1 * np.sin(np.arange(leaf.size)).reshape(leaf.shape)) + 0.01


def ignored_leaves(module, result):
    paths, structure = jax.tree.flatten_with_path(module)
    leaves, before, ignored = [leaf for _, leaf in paths], result(module), []
    assert all(np.isfinite(part).all() for part in jax.tree.leaves(before))
    for number, (path, leaf) in enumerate(paths):
        edited = [*leaves[:number], changed(leaf).astype(leaf.dtype), *leaves[number + 1 :]]
        after = result(jax.tree.unflatten(structure, edited))
        if leaf.size and jax.tree.all(jax.tree.map(np.array_equal, after, before)):
            ignored.append(jax.tree_util.keystr(path))
    return ignored


@jax.jit
def lake_result(model):
    return jm.log_posterior(model, AT, normalised=True)


def within_lake(where):
    return lambda part: lake_result(eqx.tree_at(where, LAKE, part))


def network_case():
    model, rng = network_problem.build(), np.random.default_rng
    draws = network_problem.draw_prior(model, rng(0), 200)
    density = jax.jit(lambda model: jm.network_log_posterior(model, draws).clip(-1e30))

    start = jax.jit(lake_kernel.smooth)

    def result(model):
        # Which lake a sample or a knot belongs to matters only in taking the network apart.
        apart = split_network(
            model, network_problem.make_lakes(), network_problem.EDGES, jm.Poisson
        )
        rows = [(batch.knots, batch.model.counts) for batch in apart.batches]
        return density(model), rows, start(model.foreground, np.ones((36, 1), np.float32))

    return model, result


CASES = {
    jm.Counts: lambda: (COUNTS, within_lake(lambda m: m.counts)),
    jm.SplineBasis: lambda: (CURVE.basis, within_lake(lambda m: m.background.basis)),
    jm.Component: lambda: (CURVE, within_lake(lambda m: m.background)),
    jm.NegativeBinomial: lambda: (LAKE.likelihood, within_lake(lambda m: m.likelihood)),
    jm.LakeModel: lambda: (LAKE, lake_result),
    jm.PulsesModel: lambda: (
        jm.make_pulses_model(COUNT / 2, YEARS, YEARS, YEARS / 2, piece_cv2=1.0, pieces=COUNT),
        jax.jit(lambda model: jm.pulses_log_likelihood(model, jm.PulseParameters())),
    ),
    jm.NetworkModel: network_case,
    Ladder: lambda: (jm.cast(make_ladder(4), np.float32), lambda ladder: ladder.lane_power(8)),
}


@pytest.mark.parametrize("kind", CASES, ids=lambda kind: kind.__name__)
def test_no_edit_of_a_leaf_is_ignored(kind):
    module, result = CASES[kind]()
    assert type(module) is kind
    assert ignored_leaves(module, result) == []


def test_every_public_module_with_fields_is_among_the_cases():
    packages = map(importlib.import_module, surface.PACKAGES)
    public = [getattr(package, name) for package in packages for name in package.__all__]
    modules = [kind for kind in public if isinstance(kind, type) and issubclass(kind, eqx.Module)]
    assert {kind for kind in modules if dataclasses.fields(kind)} == set(CASES)


def test_the_check_sees_a_derived_copy():
    ignored = ignored_leaves(folded(COUNTS), within_lake(lambda m: m.counts))
    assert ignored == [".count", ".exposure", ".observed"]


def test_an_edit_equals_a_model_built_anew_and_has_its_gradient():
    def at(exposure):
        return lake_result(eqx.tree_at(lambda m: m.counts.exposure, LAKE, exposure))

    anew = dataclasses.replace(LAKE, counts=jm.make_counts(COUNT, 2 * YEARS))
    assert at(2 * YEARS) == lake_result(anew) == lake_result(folded(anew))
    slope = (at(YEARS * 1.01) - at(YEARS * 0.99)) / 0.02
    assert jax.grad(at)(YEARS) @ YEARS == pytest.approx(float(slope), rel=0.01)
