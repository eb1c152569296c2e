"""The default fit: its rule for episodes, its measures, and the check that comes with it."""

import dataclasses

import numpy as np
import pytest

import jaxchar
from jaxchar.methods.peaks import check
from jaxchar.methods.spline import SplineMethod, humps
from jaxchar.methods.spline.design import make_design
from jaxchar.simulation import Scenario, simulate_network
from tests.conftest import PENALTIES, matches
from tests.test_verdict import made_of


def listed_samples(design, steady, peaks):
    curves = (curve.reshape(-1, 200) for curve in (steady, peaks, peaks / (steady + peaks)))
    in_draws = humps.Humps(design.charcoal, design.dip, *curves).episodes(0.05)
    return np.flatnonzero(humps.is_listed(in_draws)).tolist()


def listed(background, excesses):
    """The samples listed, if the draws' foreground is just what was counted over the background."""
    excess = np.zeros(200)
    excess[list(excesses)] = list(excesses.values())
    design = make_design(made_of(background + excess), SplineMethod())
    doubt = np.random.default_rng(0).lognormal(0, 0.1, (2, 100, 1))
    steady, peaks = np.full((2, 100, 200), background / 10), (excess / 10 + 1e-6) * doubt
    return listed_samples(design, steady, peaks)


def test_a_few_pieces_are_no_episode_whatever_their_share():
    assert listed(1, {30: 6, 80: 8, 150: 40}) == [80, 150]


def test_many_pieces_are_no_episode_if_a_few_years_would_bring_them():
    assert listed(100, {30: 150, 80: 260, 150: 900}) == [80, 150]


def test_a_hump_is_summed_dated_at_its_crest_and_parted_at_a_dip():
    broad = {79: 80, 80: 100, 81: 90}
    assert listed(100, {**broad, 150: 900, 151: 300, 152: 800}) == [80, 150, 152]


def test_only_the_default_says_that_fire_is_rare(small):
    default, preset = (
        make_design(small.record, SplineMethod(preset=name)).model(PENALTIES)
        for name in (None, "itter2017")
    )
    assert default.fire_cost.sum() == pytest.approx(small.record.duration.sum() / 30)
    assert preset.fire_cost is None


def test_only_the_default_narrows_the_scatter(small):
    options = (SplineMethod(preset=name, likelihood="negbin") for name in (None, "itter2017"))
    likelihoods = (make_design(small.record, o).model(PENALTIES).likelihood for o in options)
    assert [each.values(np.array([-20.0])).item() for each in likelihoods] == pytest.approx([10, 4])


def test_one_large_piece_is_no_episode():
    pieces, record = np.full(200, 2.0), made_of(np.full(200, 2))
    pieces[[80, 150]] = 40
    area = np.where(np.arange(200) == 30, 40, pieces)
    design = make_design(
        dataclasses.replace(as_areas(record, area / 2), pieces=pieces), SplineMethod()
    )
    unit = design.record.count.sum() / design.exposure.sum()
    steady, peaks = np.full((2, 9, 200), unit), np.tile(unit * (area > 2) + 1e-6, (2, 9, 1))
    assert listed_samples(design, steady, peaks) == [80, 150]


@pytest.mark.slow
def test_chopper_s_background_has_not_sunk(data):
    result = jaxchar.fit(jaxchar.read_record(data / "yukon/CP_charData.csv"))
    samples, burns = result.intervals, result.intervals["p_fire"] > 0.5
    years = (samples["age_bot"] - samples["age_top"]) * burns
    assert result.converged
    assert years.groupby((~burns).cumsum()).sum().max() < 250
    assert samples["char_background"].max() > 2 * samples["char_background"].min()


def as_areas(record, each):
    return dataclasses.replace(record, count=record.count * each, measure="area", unit="mm²")


def test_areas_give_the_episodes_of_counts_in_any_unit(small, small_fit):
    fits = [jaxchar.fit(as_areas(small.record, each), penalties=PENALTIES) for each in (2**-8, 64)]
    assert fits[0].fires["age"].tolist() == fits[1].fires["age"].tolist()
    ratio = fits[1].intervals["char_background"] / fits[0].intervals["char_background"]
    assert ratio.median() == pytest.approx(2**14, rel=0.05)
    ages = small_fit.fires["age"]
    assert matches(ages, fits[0].fires["age"], small.record) >= len(ages) - 1 > 3


def test_the_preset_refuses_areas(small):
    with pytest.raises(jaxchar.InputError, match="needs counts of pieces"):
        jaxchar.fit(as_areas(small.record, 0.1), preset="itter2017")


@pytest.mark.slow
def test_a_network_takes_unlike_measures():
    sites = list(simulate_network(3, Scenario(years=1200), seed=1).sites)
    sites[0] = dataclasses.replace(sites[0], record=as_areas(sites[0].record, 0.001))
    joint = jaxchar.fit_network(sites, penalties=PENALTIES)
    alone = jaxchar.fit([site.record for site in sites], penalties=PENALTIES)
    assert joint.converged
    assert (joint.summary["n_fires"] - alone.summary["n_fires"]).abs().max() <= 2
    ratio = joint.intervals["char_background"] / alone.intervals["char_background"]
    assert ratio.groupby(joint.intervals["record"]).median().between(0.75, 1.33).all()


def test_the_ensemble_s_list_comes_with_the_answer(small, small_fit):
    row, theirs = small_fit.summary.iloc[0], jaxchar.fit(small.record, model="peaks")
    assert row["ensemble_n_fires"] == len(theirs.fires)
    assert row["ensemble_fri"] == pytest.approx(theirs.summary["mean_fri"][0])
    assert row["ensemble_shared"] == matches(
        small_fit.fires["age"], theirs.fires["age"], small.record
    )
    assert f"The threshold ensemble finds {len(theirs.fires)} episodes" in repr(small_fit)


def test_the_report_opens_with_any_quarrel_over_the_fri(small, monkeypatch, tmp_path):
    ages = check.listed_ages
    monkeypatch.setattr(check, "listed_ages", lambda *given: ages(*given)[[0, -1]])
    jaxchar.fit(small.record, penalties=PENALTIES, out=tmp_path / "out", draws=False)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.index("FRI differs from it by over a half") < page.index("fire episodes, one every")
