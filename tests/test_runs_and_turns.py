"""What fits and studies share, in NumPy and in JAX, against plain loops and SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from jaxchar import study
from jaxchar.history import runs
from jaxchar.history.fires import Chronology, where_marked
from jaxchar.history.return_intervals import dated_totals, intervals_between
from jaxchar.model.arrays import overlaps

HEIGHTS = st.lists(st.integers(0, 6), min_size=20, max_size=20)
_TRACED_DIPS = jax.jit(lambda curve: runs.clear_dips(curve, np.exp(1.5)))


def followed_dips(curve, depth):
    """Following the curve up and down, one sample at a time."""
    dips, sign, extreme, where = [], 1, curve[0], 0
    for place, value in enumerate(curve):
        if sign * value > extreme:
            extreme, where = sign * value, place
        elif sign * value <= extreme - depth:
            if sign < 0:
                dips.append(where)
            sign, extreme, where = -sign, -sign * value, place
    return dips


@given(HEIGHTS)
def test_dips_are_those_met_by_following_the_curve(heights):
    curve = np.array(heights, "float32")
    for is_dip in (runs.clear_dips(curve, np.exp(1.5)), _TRACED_DIPS(curve)):
        assert np.flatnonzero(is_dip).tolist() == followed_dips(curve, 1.5)


@given(st.integers(0, 1000), st.integers(1, 70))
def test_crests_are_scipy_s_prominent_peaks(seed, steps):
    rate = np.pad(np.random.default_rng(seed).lognormal(0, 0.2, steps), 1)
    places, about = signal.find_peaks(rate, prominence=0)
    crests = np.flatnonzero(runs.clear_dips(-np.log(rate + 1e-30), 1 / 0.9))
    np.testing.assert_array_equal(crests, places[about["prominences"] >= 0.1 * rate[places]])


def test_totals_from_marks_are_those_of_the_listed_intervals():
    whole = study.make_slicing(3000, 10)
    kept = np.r_[:100, 200:290]
    columns = ("depth_top", "depth_bot", "age_top", "age_bot", "volume", "count")
    record = type(whole)("gapped", *(getattr(whole, name)[kept] for name in columns))
    assert record.section.max() == 1
    is_dated = np.random.default_rng(0).random((50, len(record))) < 0.02
    listed = intervals_between(where_marked(is_dated), Chronology(record)).totals()
    np.testing.assert_allclose(dated_totals(is_dated, record.midpoint[None], record), listed)


def test_traced_overlaps_are_the_plain_ones(x64):
    rng = np.random.default_rng(0)
    cells, windows = (np.sort(rng.random(2 * n)).reshape(n, 2).T for n in (30, 9))
    inside = np.minimum.outer(windows[1], cells[1]) - np.maximum.outer(windows[0], cells[0])
    window, cell, share = jax.jit(lambda windows: overlaps(cells, windows))(windows)
    np.add.at(dense := np.zeros((9, 30)), (np.asarray(window), np.asarray(cell)), np.asarray(share))
    assert dense == pytest.approx(np.maximum(inside, 0) / (cells[1] - cells[0]))
