"""The registry, the options that each method declares, and a user's own detector."""

import dataclasses
import inspect

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar import Detector, InputError, methods
from jaxchar.cli.arguments import build_parser
from jaxchar.methods import settings_class
from jaxchar.options.kinds import number, whole
from jaxchar.results.storage import table_names
from jaxchar.simulation import Scenario, simulate_network
from tests.conftest import run_apart
from tests.unrendered import unrendered  # noqa: F401

PEAKS = [10, 40, 41, 70, 100]


def marked(record, rng):
    return np.isin(np.arange(len(record)), PEAKS), np.zeros(len(record))


def doubtful(record, rng):
    is_peak, background = marked(record, rng)
    chance = np.where(np.arange(len(record)) == 70, 0.3, 0.9)
    return is_peak & (rng.random((400, 1)) < chance), background


@pytest.mark.usefixtures("unrendered")
def test_a_detector_gets_every_common_table_and_opens_without_its_code(small, tmp_path):
    record, name = small.record, "<b>mine</b>"
    result = jaxchar.fit(record, model=Detector(name, marked, "By <i>eye</i>."), out=tmp_path)
    greater = 40 + record.count[40:42].argmax()
    ages = record.midpoint[[10, greater, 70, 100]]
    np.testing.assert_allclose(result.fires["age"], ages)
    shape, scale = result.run["records"]["small"]["fri_prior"]
    assert result.summary["mean_fri"][0] == pytest.approx((scale + np.ptp(ages)) / (shape + 2))
    assert tuple(result.tables) == table_names(result.run["settings"], False)
    (tmp_path / "report.html").unlink()
    assert run_apart("report", tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "By &lt;i&gt;eye" in page
    assert name not in page
    pd.testing.assert_frame_equal(jaxchar.load(tmp_path).fires, result.fires)


def test_a_detector_s_draws_become_probabilities(small):
    result = jaxchar.fit(small.record, model=Detector("doubtful", doubtful))
    error = np.sqrt(0.9 * 0.1 / 400)
    assert len(result.fires) == 3
    assert (result.fires["probability"] - 0.9).abs().max() < 4 * error
    assert 0.2 < result.intervals["p_fire"][70] < 0.4


@pytest.mark.usefixtures("unrendered")
def test_a_detector_fits_a_network_and_resumes_only_as_described(tmp_path):
    sites, detector = simulate_network(2, Scenario(years=1200)).sites, Detector("a", marked, "One.")
    result = jaxchar.fit_network(sites, model=detector, out=tmp_path)
    assert set(result.tables) == set(table_names(result.run["settings"], True))
    assert 150 < result.region["mean"][0] < 900
    assert (tmp_path / "figures/sites.pdf").exists()
    other = dataclasses.replace(detector, description="Two.")
    with pytest.raises(InputError, match="cannot resume"):
        jaxchar.fit_network(sites, model=other, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda peaks, level: None, "must return"),
        (lambda peaks, level: (peaks[1:], level[1:]), "each of the 120 samples"),
        (lambda peaks, level: (0.5 * peaks, level), "True or False"),
        (lambda peaks, level: (peaks, level * np.nan), "missing or negative"),
    ],
)
def test_a_wrong_answer_is_refused_with_its_record(small, change, cause):
    with pytest.raises(InputError, match=f"small: mine .*{cause}"):
        jaxchar.fit(small.record, model=Detector("mine", lambda *a: change(*marked(*a))))


def test_a_detector_takes_no_name_or_option_of_another_method(small):
    with pytest.raises(InputError, match="Rename"):
        jaxchar.fit(small.record, model=Detector("pulses", marked))
    with pytest.raises(InputError, match=r"threshold applies to the spline or"):
        jaxchar.fit(small.record, model=Detector("mine", marked), threshold=0.5)
    with pytest.raises(TypeError, match="no option 'zone'"):
        jaxchar.fit(small.record, model=Detector("mine", marked), zone=[500])


def test_settings_holds_every_method_s_options_with_their_defaults():
    declared = {f.name: f.default for m in methods.METHODS.values() for f in dataclasses.fields(m)}
    assert jaxchar.Settings().describe() == declared | {"model": methods.DEFAULT}
    assert all(f"{name}: " in jaxchar.Settings.__doc__ for name in declared)


def test_a_new_method_s_options_reach_settings_and_the_flags_and_may_share_a_name(monkeypatch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Tides(methods.Method):
        model, title = "tides", "--model tides"
        height: float = number("of the tide", metavar="M", high=9, default=2.0)
        knots: int | None = whole("of the current", low=0, high=3)

    monkeypatch.setitem(methods.METHODS, "tides", Tides)
    given = build_parser().parse_args(
        ["fit", "a", "--out", "b", "--model", "tides", "--height", "3", "--knots", "2"]
    )
    settings = settings_class()
    assert settings(model=given.model, height=given.height, knots=given.knots).height == 3
    with pytest.raises(InputError, match="knots must be a whole number from 4"):
        settings(knots=2)
    with pytest.raises(InputError, match="height applies to the tides model"):
        settings(height=3)


@pytest.mark.usefixtures("unrendered")
def test_a_new_method_needs_no_presenter(small, monkeypatch, tmp_path):
    class Marks(methods.Method):
        model, detector = "marks", Detector("marks", marked)
        fit = methods.Detection.fit

    monkeypatch.setitem(methods.METHODS, "marks", Marks)
    jaxchar.fit(small.record, model="marks", out=tmp_path)
    assert "using its marks method" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_help_fits_on_one_screen_and_the_rest_is_there_on_request(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    brief, whole = (run_apart("fit", flag).stdout for flag in ("--help", "--help-all"))
    assert brief.count("\n") <= 30
    assert "--age-model" in brief
    assert "--penalties" not in brief
    order = ["--out", "--age-model", "--model spline:", "--penalties", "--coordinator"]
    assert sorted(order, key=whole.index) == order
    assert "--network-knots" not in whole


def test_an_option_is_declared_once_for_python_and_the_command(small):
    words = "stop sampling then"
    assert words in " ".join(run_apart("fit", "--help-all").stdout.split())
    assert words in jaxchar.fit.__doc__
    assert "max_minutes" in inspect.signature(jaxchar.fit).parameters
    with pytest.raises(InputError, match="max_minutes must be a number above 0"):
        jaxchar.fit(small.record, max_minutes=-1)


def test_an_array_s_number_is_a_number_and_a_word_is_no_switch(small):
    assert Scenario(fri=np.array(50.0)) == Scenario(fri=50)
    with pytest.raises(InputError, match="overwrite must be True or False"):
        jaxchar.fit(small.record, overwrite="no")
