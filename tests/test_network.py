"""Tables of sites, the spline's joint model of a network, and the pooled interval."""

import dataclasses
import re
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from statsmodels.nonparametric.smoothers_lowess import lowess

import jaxchar
from jaxchar import InputError, read_sites
from jaxchar.history.findings import Findings
from jaxchar.history.return_intervals import LEAST_FRI, SIGMA_BOUNDS, pool
from jaxchar.methods.spline import SplineMethod, lake
from jaxchar.methods.spline.network import NetworkAnalysis, loess
from jaxchar.methods.spline.network_design import NetworkDesign
from jaxchar.model import network
from jaxchar.output import spline
from jaxchar.output.progress import ProgressBar
from jaxchar.sampling import diagnostics, session
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, save_simulation, simulate_network
from tests.conftest import PENALTIES, QUICK, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    save_simulation(simulate_network(3, Scenario(years=1200), seed=1), folder)
    return folder


def table(folder, *rows, encoding="utf-8", separator=","):
    lines = ["Name,File,Lat,Lon", *rows]
    (folder / "own.csv").write_bytes("\n".join(lines).replace(",", separator).encode(encoding))
    return folder / "own.csv"


FIRST = "a,lake1_charData.csv,45.1,10.2"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([FIRST], "at least two sites"),
        ([FIRST, "b,absent.csv,45,10"], r"row 3: .*absent\.csv: cannot be read"),
        ([FIRST, "a,lake2_charData.csv,45,10"], "row 3: duplicate name"),
        ([FIRST, "b,lake2_charData.csv,-146,66"], "row 3: .*swapped"),
        (
            [FIRST, "b,lake2_charData.csv,45.2,10.1", "c,lake3_charData.csv,10.3,45"],
            "row 4: .*swapped",
        ),
        ([FIRST, "b,lake2_charData.csv,45,"], "row 3: .*missing"),
        ([FIRST, "b,lake2_charData.csv,north,10"], "row 3: 'north'"),
        ([FIRST, "b,lake2_charData.csv,45,400"], "row 3: longitude"),
    ],
)
def test_bad_site_tables(folder, rows, message):
    with pytest.raises(InputError, match=rf"own\.csv.*{message}"):
        read_sites(table(folder, *rows))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "mac_roman"])
@pytest.mark.parametrize("separator", ",;\t")
def test_names_survive_any_encoding(folder, encoding, separator):
    path = table(
        folder, FIRST, "Åsjön,lake2_charData.csv,45,10", encoding=encoding, separator=separator
    )
    sites = read_sites(path, encoding=encoding if encoding == "mac_roman" else None)
    assert [site.record.name for site in sites] == ["a", "Åsjön"]


@pytest.fixture(scope="module")
def awkward_table(folder):
    """Two cores from one lake, and a third lake that overlaps neither in time."""
    frame = jaxchar.read_record(folder / "lake3_charData.csv").to_frame()
    frame[["age_top", "age_bot"]] += 2000
    frame.to_csv(folder / "older.csv", index=False)
    rows = FIRST, "twin,lake2_charData.csv,45.1,10.2", "older,older.csv,45.15,10.25"
    return table(folder, *rows).rename(folder / "awkward.csv")


@pytest.mark.slow
def test_command_writes_the_region_of_twin_cores_and_disjoint_times(awkward_table, tmp_path):
    done = run("network", awkward_table, "--out", tmp_path, *QUICK)
    assert done.returncode == 0, done.stderr
    saved = jaxchar.load(tmp_path)
    region = saved.region.set_index("quantity").loc[
        ["regional_mean_fri", "sigma_fri", "effective_range_km"]
    ]
    assert ((region["lower"] < region["mean"]) & (region["mean"] < region["upper"])).all()
    assert region["lower"].iloc[0] < 150 < region["upper"].iloc[0]
    assert set(saved.tables["regional_background"]["n_records"]) == {0, 1, 2}
    assert np.isfinite(saved.tables["backgrounds"]["background"]).all()
    assert all(
        (tmp_path / "figures" / f"{name}.pdf").exists()
        for name in ("fri_by_lake", "regional_background", "sites")
    )


@pytest.mark.slow
def test_row_order_and_resuming_change_nothing_and_trouble_is_named(
    awkward_table, tmp_path, monkeypatch
):
    sites = read_sites(awkward_table)
    options = {"penalties": PENALTIES, "max_sweeps": 700, "min_ess": 5000, "report": False}
    first, notes = jaxchar.fit_network(sites, **options), []

    def interrupt(_, progress):
        notes.append(progress.note)
        if progress.diagnostics:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ProgressBar, "__call__", interrupt)
        patch.setattr(diagnostics, "LEAST_ESS", 1e6)
        jaxchar.fit_network(sites, **options)
    assert re.search(r"chains disagree for .*twin at [\d,]+ to [\d,]+", notes[-1])

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ProgressBar, "__call__", interrupt)
        patch.setattr(session, "_LEAST_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(session, "_WORK_PER_SAVE", 0)
        jaxchar.fit_network(sites[::-1], out=tmp_path, **options)
    second = jaxchar.fit_network(sites[::-1], out=tmp_path, resume=True, **options)
    for name, frame in first.tables.items():
        pd.testing.assert_frame_equal(second.tables[name], frame, check_exact=True)
    assert not first.converged
    assert first.summary["ess_min"].nunique() == 3


def test_a_verdict_names_the_ages_at_which_chains_disagree(small):
    p_fire = np.random.default_rng(0).random((4, 400, 120))
    fri = np.random.default_rng(1).random((4, 400))
    assert not lake.lake_verdict(small.record, p_fire, fri).where
    p_fire[0, :, 30:33] += 1
    verdict, record = lake.lake_verdict(small.record, p_fire, fri), small.record
    ages = f"{record.age_top[30]:,.0f} to {record.age_bot[32]:,.0f}"
    assert lake.trouble([verdict]) == f"small at {ages} cal yr BP"


@pytest.mark.parametrize(
    ("least", "most", "words"),
    [(1, 100, "say little"), (1, 9, "do not show"), (12, 20, "correlated over about")],
)
def test_a_range_is_stated_only_if_the_data_bound_it(least, most, words):
    design = NetworkDesign(np.arange(9.0), 4, (1.0, 100.0), (0.1, 10), 1.0, True)
    learnt = design.range_information(np.random.default_rng(0).uniform(least, most, 2000))
    assert words in spline._range_finding(
        design.describe() | {"range_information": learnt}, 1, 2, 3
    )


def test_custom_covariance_enters_the_prior(folder):
    def gaussian(distance, decay):
        return jnp.exp(-jnp.square(decay * distance))

    fixed = Session(SplineMethod(penalties=PENALTIES))
    model = NetworkAnalysis(read_sites(folder / "sites.csv"), fixed, gaussian).model
    whiten = network.spatial_factor(model, np.array([0.2])).whiten[..., 0]
    root = np.linalg.inv(whiten) / np.sqrt(model.penalty)[:, None]
    expected = np.exp(-np.square(0.2 * model.distance))
    np.testing.assert_allclose(root @ root.T, expected, atol=2 * network.NUGGET)


@pytest.mark.slow
def test_finished_fits_are_reused(folder):
    sites = read_sites(folder / "sites.csv")[:2]
    grid = {"background_grid": [50, 60], "foreground_grid": [1e7]}
    fits, stages = jaxchar.fit(dataclasses.replace(sites[0].record, name="other"), **grid), set()
    NetworkAnalysis(sites, Session(SplineMethod(**grid), lambda p: stages.add(p.stage)), fits=fits)
    assert stages == {"lake2: penalty search"}


def test_results_with_no_search_of_these_samples_are_passed_over(folder, monkeypatch):
    sites, searched = read_sites(folder / "sites.csv")[:2], []
    cells = {"sigma2_b": [PENALTIES[0]], "sigma2_f": [PENALTIES[1]], "chosen": [True]}
    run = SimpleNamespace(cells=cells)
    monkeypatch.setattr(Session, "sample", lambda _, task: searched.append(task) or run)
    by_peaks = jaxchar.fit(sites[0].record, model="peaks")
    for tables in (by_peaks.tables, {}):
        NetworkAnalysis(sites, Session(SplineMethod()), fits=Findings(tables, {}, by_peaks.run))
    assert len(searched) == 4


def test_pooled_intervals_cover_the_truth():
    """Networks drawn from the pooling model's own prior, so the truth's rank is uniform."""
    rng, networks = np.random.default_rng(0), 150
    mean, sigma = rng.uniform(LEAST_FRI, 400, networks), rng.uniform(*SIGMA_BOUNDS, networks)
    fri = mean[:, None] * np.exp(sigma[:, None] * rng.normal(size=(networks, 6)))
    number = np.full(fri.shape, 12)
    pooled = pool(rng, *(np.repeat(a, 200, axis=0) for a in (number, rng.gamma(number) * fri)), 400)
    for draws, truth in (
        (pooled.regional, mean),
        (pooled.sigma, sigma),
        (pooled.lakes[:, 0], fri[:, 0]),
    ):
        rank = (draws.reshape(networks, -1) < truth[:, None]).mean(axis=1)
        for level in (0.5, 0.95):
            error = np.sqrt(level * (1 - level) / networks)
            assert abs((abs(rank - 0.5) < level / 2).mean() - level) < 3.5 * error


def test_loess_matches_statsmodels():
    x = np.sort(np.random.default_rng(0).uniform(0, 10, 200))
    np.testing.assert_allclose(
        loess(x, np.sin(x), x, 0.15, degree=1), lowess(np.sin(x), x, 0.15, it=0)[:, 1], atol=1e-8
    )
