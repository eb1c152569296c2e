"""From draws to fires, intervals, penalties and diagnostics, against exact answers."""

import arviz
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import jaxchar
from jaxchar import Record
from jaxchar.history import regime, return_intervals
from jaxchar.history.fires import Chronology, agreed_fires, runs_above
from jaxchar.history.return_intervals import Intervals, Returns, intervals_between
from jaxchar.history.runs import clear_dips
from jaxchar.methods.spline import SplineMethod, lake, penalties
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.fires import choose_threshold, contest_notes
from jaxchar.methods.spline.history import spline_history
from jaxchar.sampling import diagnostics

PAPER_PRIOR = (10.0, 1800.0)


def chronology(gap=0):
    top = 10.0 * np.arange(40) + gap * (np.arange(40) >= 20)
    return Chronology(
        Record.from_frame(pd.DataFrame({"age_top": top, "age_bot": top + 10, "count": 2}))
    )


def peaks(heights, draws=400):
    p_fire = np.zeros((4, draws, 40))
    for sample, height in heights.items():
        p_fire[..., sample] = height
    return p_fire


@given(st.lists(st.booleans(), min_size=40, max_size=40))
def test_a_fire_is_a_run_dated_at_its_oldest_sample(above):
    section = chronology(gap=500).record.section
    oldest = [i for i in range(40) if above[i] and (i in (19, 39) or not above[i + 1])]
    assert runs_above(np.array([above]), section).sample.tolist() == oldest


@given(st.lists(st.integers(0, 5), min_size=80, max_size=80))
def test_a_fire_is_dated_where_its_run_is_highest(heights):
    height = np.reshape(heights, (2, 40)).astype(float)
    fires = runs_above(height > 1, np.zeros(40, int), height)
    for draw, sample, first, last in zip(*fires[1:], strict=True):
        assert sample == first + np.argmax(height[draw, first : last + 1])


def test_no_interval_crosses_a_long_gap():
    dating = chronology(gap=500)
    fires = runs_above(peaks({2: 1, 10: 1, 25: 1, 30: 1})[0, :1] > 0.5, dating.record.section)
    assert intervals_between(fires, dating).years.tolist() == [80, 50]


def test_mean_fri_is_the_conjugate_posterior():
    choice = choose_threshold(0, peaks({2: 0.9, 10: 0.9, 30: 0.9}), chronology(), PAPER_PRIOR)
    posterior = stats.invgamma(12, scale=1800 + 280)
    assert abs(choice.mean_fri.mean() - posterior.mean()) < 4 * posterior.std() / np.sqrt(1600)
    assert choice.table["cv"][0] == pytest.approx(posterior.std() / posterior.mean())
    assert choice.table["fri_mle"][0] == pytest.approx(400 / 3)


def test_thresholds_with_fewer_than_two_fires_never_win():
    p_fire = peaks({2: 0.99, 30: 0.57})
    p_fire[:, ::2, 10:25:2] = 0.57  # A CV above the prior's own.
    choice = choose_threshold(0, p_fire, chronology(), PAPER_PRIOR)
    assert choice.table["threshold"][choice.table["chosen"]].item() == 0.5
    assert choice.table["cv"][0] > 1 / np.sqrt(8)
    assert choice.table["mean_fri"][2:].isna().all()


def test_only_ties_that_change_the_fri_are_contested():
    table = pd.DataFrame({"mean_fri": [100, 101, 120], "tied": [True, True, False]})
    table["threshold"] = [0.5, 0.55, 0.6]
    assert not contest_notes(table)
    assert contest_notes(table.assign(tied=True))


def test_listed_fires_are_those_that_most_draws_have():
    above = np.zeros((10, 40), bool)
    above[:, 5:8] = above[:7, 20] = above[:3, 30] = True
    above[:4, 8] = True
    groups = agreed_fires(runs_above(above, np.zeros(40, int)), np.ones(40))
    assert sorted(map(len, groups)) == [7, 10]


@given(st.integers(20, 300), st.integers(0, 99))
def test_hold_out_is_a_quarter_with_no_neighbours(samples, seed):
    held = penalties.hold_out(np.random.default_rng(seed), samples)
    assert held.sum() == round(samples / 4)
    assert not (held[1:] & held[:-1]).any()
    assert not held[0]
    assert not held[-1]


def repeated(years, draws=500):
    middle = np.cumsum(years) - years / 2
    return Intervals(
        draws,
        np.repeat(np.arange(draws), len(years)),
        np.tile(years, draws),
        np.tile(middle, draws),
    )


def test_weibull_posterior_centres_on_the_maximum_likelihood():
    rng = np.random.default_rng(0)
    years = 150 * rng.weibull(1.8, 200)
    shape, _, scale = stats.weibull_min.fit(years, floc=0)
    for draws, best in zip(regime.draw_weibull(rng, repeated(years)), (shape, scale), strict=True):
        assert abs(draws.mean() - best) < 0.5 * draws.std() < 0.05 * best


@pytest.mark.parametrize(("older", "differ"), [(100.0, False), (400.0, True)])
def test_zones_differ_only_when_their_intervals_do(older, differ):
    intervals = repeated(np.r_[np.full(30, 100.0), np.full(30, older)])
    zones, pairs = regime.by_zone(np.random.default_rng(0), Returns(intervals), [0, 3000, 20000])
    np.testing.assert_allclose(zones["mean_fri"], [100, older], rtol=0.05)
    # The ratio of two such means is F-distributed.
    ratio = stats.f(*[2 * 31] * 2, scale=100 / older)
    exact = ratio.sf(1.5) + ratio.cdf(1 / 1.5)
    error = np.sqrt(max(exact * (1 - exact), 1e-3) / intervals.draws)
    assert abs(pairs["probability_differ"][0] - exact) < 4 * error
    assert (exact > 0.5) == differ


def test_a_run_is_parted_at_each_clear_dip():
    curve = np.log([[1, 8, 6, 9, 5, 4, 5.9, 6.1, 2, 2.9, 1], [5, 1, 5, 4, 3, 2, 1, 1.2, 1, 2, 2]])
    dips = clear_dips(curve, 1.5)
    assert [np.flatnonzero(row).tolist() for row in dips] == [[5], [1, 6]]
    fires = runs_above(curve > 1, np.zeros(11, int), curve, dips)
    assert fires.sample[fires.draw == 0].tolist() == [3, 7, 9]


def test_an_episode_of_centuries_and_a_sunk_background_are_warned_of(small):
    def marking(samples, level):
        def detect(record, rng):
            background = np.full(len(record), level * np.median(record.count))
            return np.arange(len(record)) // samples == 1, background

        return repr(jaxchar.fit(small.record, model=jaxchar.Detector("mine", detect)))

    assert "spans centuries" in marking(40, 1)
    assert "has sunk" in marking(4, 0.01)
    sound = marking(4, 1)
    assert "centuries" not in sound
    assert "sunk" not in sound


def test_frequency_counts_only_observed_years():
    dating = chronology(gap=200)
    fires = runs_above(peaks(dict.fromkeys(range(0, 40, 2), 1))[0] > 0.5, dating.record.section)
    table = regime.through_time(
        np.random.default_rng(0), fires, intervals_between(fires, dating), dating, 500
    )
    # Counting the gap as observed would give about 30; the prior adds half a fire to each window.
    assert table["frequency"].between(48, 58).all()


def test_predictive_check_tells_scatter_from_poisson():
    def checked(count):
        record = Record.from_frame(pd.DataFrame({"age_top": np.arange(400), "count": count}))
        design = make_design(record, SplineMethod(likelihood="poisson"))
        log_mean = np.full((4, 50, 400), np.log(10.0))
        history, _ = spline_history(design, 0, (log_mean, log_mean - 30))
        return lake.scatter_check(rng, history, design.model((1, 2)), np.empty((0, 4, 50)))

    rng = np.random.default_rng(0)
    assert 0.01 < checked(rng.poisson(10, 400))[1] < 0.99
    ratio, p_value = checked(rng.negative_binomial(10, 0.5, 400))
    assert ratio == pytest.approx(2, rel=0.25)
    assert p_value == 0


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_diagnostics_match_arviz(offset):
    draws = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(4, 1000)))
    draws[0] += offset
    assert diagnostics.split_rhat(draws[..., None])[0] == pytest.approx(
        arviz.rhat(draws, method="split")
    )
    assert diagnostics.rank_rhat(draws) == pytest.approx(arviz.rhat(draws, method="rank"))
    assert diagnostics.effective_size(draws[..., None])[0] == pytest.approx(
        arviz.ess(draws, method="mean"), rel=0.03
    )


def test_convergence_ignores_settled_intervals_but_not_a_stuck_chain():
    p_fire = np.random.default_rng(0).uniform(size=(4, 200, 2))
    p_fire[..., 1] = 1e-200 * np.arange(4)[:, None]
    assert diagnostics.diagnose(p_fire, []).meets()
    assert not diagnostics.diagnose(p_fire, [np.arange(800.0).reshape(4, 200)]).meets()
    assert not diagnostics.diagnose(p_fire * np.nan, []).meets()
    p_fire[0, :, 1] = 0.9
    assert not diagnostics.diagnose(p_fire, []).meets()


def test_the_exact_fri_is_what_many_draws_tend_to():
    rng, prior = np.random.default_rng(0), (1.1, 50.0)
    number = rng.integers(0, 12, 50)
    years = 150 * rng.gamma(number + 0.5)
    draws = return_intervals.draw_mean_fri(rng, np.tile(number, 4000), np.tile(years, 4000), prior)
    draws = draws[np.isfinite(draws)]
    mean, *bounds, _ = return_intervals.exact_fri(number, years, prior)
    assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(len(draws))
    for bound, level in zip(bounds, (0.025, 0.975), strict=True):
        assert abs((draws < bound).mean() - level) < 4 * np.sqrt(0.025 * 0.975 / len(draws))


@pytest.mark.parametrize("last", [0.5, 2.0, np.nan])
def test_ranks_are_scipy_s(last):
    values = np.random.default_rng(0).integers(5, size=(3, 7)).astype(float)
    values[-1, -1] = last
    np.testing.assert_array_equal(diagnostics.ranks(values).ravel(), stats.rankdata(values))
