import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxchar
from jaxchar import InputError, Record, read_age_model
from jaxchar.history.fires import Chronology, Fires, History, fire_table
from jaxchar.records import AgeModel
from tests.conftest import PENALTIES
from tests.test_records import notes, warned

DEPTH = np.arange(0.0, 42, 2)
SAMPLES = pd.DataFrame({"depth_top": np.arange(40.0), "depth_bot": np.arange(1.0, 41), "count": 3})
AGES = 10 * DEPTH + 0.5
SUMMARIES = [
    {"min": AGES - 20, "max": AGES + 30, "median": AGES, "mean": AGES + 1},
    {"min95%": AGES - 20, "max95%": AGES + 30, "best": AGES, "accrate": 10},
    {"2.5%": AGES - 20, "25%": AGES - 5, "50%": AGES, "75%": AGES + 5, "97.5%": AGES + 30},
    {"X2.5.": AGES - 20, "X50.": AGES, "X97.5.": AGES + 30},
]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("ages") / "ages.txt"

    def write(columns, depth=DEPTH, **options):
        pd.DataFrame({"Depth": depth, **columns}).to_csv(path, **({"index": False} | options))
        return path

    return write


@given(
    st.sampled_from(SUMMARIES),
    st.sampled_from([(",", "."), ("\t", "."), (";", ",")]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_summaries_of_rbacon_clam_and_bchron(write, columns, layout, index, encoding):
    model = read_age_model(
        write(columns, sep=layout[0], decimal=layout[1], index=index, encoding=encoding)
    )
    np.testing.assert_allclose([model.lower, model.age, model.upper], [AGES - 20, AGES, AGES + 30])
    assert model.draws is None
    np.testing.assert_allclose(
        Record.from_frame(SAMPLES, age_model=model).age_top, 10 * np.arange(40) + 0.5
    )


@pytest.mark.parametrize("stem", ["V", "X", "draw_", ""])
@pytest.mark.parametrize("draws", [3, 60])
def test_ensembles(write, stem, draws):
    model = read_age_model(write({f"{stem}{i}": AGES + i for i in range(1, draws + 1)}))
    assert model.draws.shape == (draws, len(DEPTH))
    np.testing.assert_allclose(model.age, AGES + (draws + 1) / 2)


def test_spaces_that_group_thousands_do_not_split_columns(write):
    ages = [f"4 {int(age):03},5" for age in AGES]
    np.testing.assert_allclose(
        read_age_model(
            write(dict.fromkeys(("min", "max", "median"), ages), sep="\t", decimal=",")
        ).age,
        4000 + AGES,
    )


def test_reversal_names_the_draw_and_row(write):
    reversed_ages = AGES.copy()
    reversed_ages[5] = 0
    with pytest.raises(InputError, match=r"row 7: age reversal in 'V2'.*1 of 3 draws"):
        read_age_model(write({"V1": AGES, "V2": reversed_ages, "V3": AGES}))


def test_extrapolation_must_be_asked_for(write):
    path = write({"age": AGES[:-2]}, DEPTH[:-2])
    with pytest.raises(InputError, match=r"rows 37-40.*--extrapolate"):
        Record.from_frame(SAMPLES, age_model=path)
    record = Record.from_frame(SAMPLES, age_model=path, extrapolate=True)
    assert record.age_bot[-1] == 400.5
    assert warned(record) == ["extrapolated"]
    assert "that ages.txt covers" in notes(record)


def test_public_age_models(data):
    forms = data / "forms"
    assert read_age_model(forms / "MSB2K_21_ages.txt").age[0] == 4576
    assert read_age_model(forms / "Ech_interpolated_ages.txt").age[-1] == 17723
    assert (
        jaxchar.read_record(
            forms / "charData_BB15.csv", age_model=forms / "ageModel_BB15.csv"
        ).age_top[1]
        == -62.7
    )


def dated(small, errors=None, half_width=None):
    record = small.record
    depth, age = (
        np.r_[record.depth_top, record.depth_bot[-1]],
        np.r_[record.age_top, record.age_bot[-1]],
    )
    bounds = (None, None) if half_width is None else (age - half_width, age + half_width)
    model = AgeModel(
        depth, age, *bounds, None if errors is None else age + errors * np.ones(len(age))
    )
    return Record.from_frame(record.to_frame(), name=record.name, age_model=model)


def test_ensemble_with_no_spread_changes_nothing(small, small_fit):
    result = jaxchar.fit(dated(small, np.zeros((50, 1))), penalties=PENALTIES)
    for name, table in small_fit.tables.items():
        pd.testing.assert_frame_equal(result.tables[name], table, rtol=1e-9)


def test_ensemble_widens_dates_and_fri_but_a_summary_only_dates(small, small_fit):
    stretch = np.random.default_rng(0).normal(0, 0.25, (200, 1)).clip(-0.6, 0.6)
    ensemble = jaxchar.fit(
        dated(small, stretch * np.r_[small.record.age_top, small.record.age_bot[-1]]),
        penalties=PENALTIES,
        threshold=0.5,
    )
    summary = jaxchar.fit(dated(small, half_width=100), penalties=PENALTIES)

    def width(table, name):
        return (table[f"{name}_upper"] - table[f"{name}_lower"]).median()

    exact = small_fit.tables["thresholds"][:1]
    assert width(ensemble.summary, "fri") > 1.1 * width(exact, "fri")
    assert width(ensemble.fires, "age") > 5 * width(small_fit.fires, "age")
    assert width(summary.fires, "age") == pytest.approx(200, rel=0.1)
    pd.testing.assert_frame_equal(summary.summary, small_fit.summary)
    assert any("FRI omits age error" in note for note in summary.run["records"]["small"]["notes"])


def test_fire_dates_are_covered_at_the_nominal_rate():
    """The true chronology is one more draw from the process that makes the ensemble."""
    rng, depth, trials, covered = np.random.default_rng(1), np.arange(41.0), 300, 0
    for trial in range(trials):
        if trial % 30 == 0:  # Dating an ensemble is the slow part, so several truths share one.
            draws = np.cumsum(rng.gamma(2, 5, (400, 41)), axis=1)
            model = AgeModel(depth, np.median(draws, axis=0), draws=draws)
            chronology = Chronology(Record.from_frame(SAMPLES, age_model=model))
        truth = np.cumsum(rng.gamma(2, 5, 41))
        place = rng.uniform(0, 40)
        sample = np.full(400, int(place))
        fires, curves = Fires(400, np.arange(400), sample, sample, sample), np.ones((3, 1, 400, 40))
        history = History(chronology, np.ones(40), "", *curves, fires, (1.0, 0.0))
        fire = fire_table(rng, history, np.ones(40)).iloc[0]
        covered += fire.age_lower <= np.interp(place, depth, truth) <= fire.age_upper
    assert abs(covered / trials - 0.95) < 3 * np.sqrt(0.95 * 0.05 / trials)
