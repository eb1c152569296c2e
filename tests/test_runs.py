"""Ways to lose a run, or a user's file."""

import subprocess
import sys
from pathlib import Path

import pytest

import jaxchar
from jaxchar import InputError, limits
from jaxchar.simulation import Scenario, simulate_network
from tests.conftest import run
from tests.unrendered import unrendered  # noqa: F401

_HOLDER = """import sys, time
from jaxchar.results.folders import locked
with locked(sys.argv[1]):
    print(flush=True)
    time.sleep(600)"""


@pytest.fixture(scope="module")
def sites():
    return simulate_network(6, Scenario(years=1000), seed=1).sites


@pytest.mark.parametrize("model", ["pulses", "peaks"])
def test_a_network_stops_in_time_and_resumes_to_the_same_files(sites, model, tmp_path, monkeypatch):
    options = {"model": model, "report": False}
    jaxchar.fit_network(sites, out=tmp_path / "whole", **options)
    first = jaxchar.fit_network(sites, out=tmp_path / "cut", max_minutes=1e-9, **options)
    assert not first.converged
    assert len(first.summary) + len(first.run["not_begun"]) == len(sites)
    kind, fitted = jaxchar.methods.METHODS[model], []
    fit = kind.fit
    monkeypatch.setattr(
        kind, "fit", lambda own, r, *more: fitted.append(r.name) or fit(own, r, *more)
    )
    jaxchar.fit_network(sites, out=tmp_path / "cut", resume=True, **options)
    assert sorted(fitted) == first.run["not_begun"]
    for file in (tmp_path / "whole").glob("*.csv"):
        assert (tmp_path / "cut" / file.name).read_text("utf-8") == file.read_text("utf-8"), (
            file.name
        )


@pytest.mark.parametrize("model", ["pulses", "peaks", "spline"])
def test_every_network_has_the_limit_on_samples(sites, model, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NETWORK_SAMPLES", 599)
    with pytest.raises(InputError, match="600 samples, past the limit of 599"):
        jaxchar.fit_network(sites, model=model)


def test_a_second_run_is_refused_and_a_killed_one_blocks_nothing(small_file, tmp_path):
    flags = (small_file, "--no-report", "--out", tmp_path)
    with subprocess.Popen(
        [sys.executable, "-c", _HOLDER, tmp_path], stdout=subprocess.PIPE
    ) as first:
        try:
            first.stdout.readline()
            said = [run(command, *flags).stderr for command in ("fit", "compare", "composite")]
        finally:
            first.kill()
    assert ["another run is writing" in one for one in said] == [True] * 3
    assert run("fit", *flags, "--model", "peaks").returncode == 0
    assert not list(tmp_path.glob(".*"))


@pytest.mark.usefixtures("unrendered")
def test_a_report_says_that_a_table_was_edited(small, tmp_path):
    jaxchar.fit(small.record, model="pulses", out=tmp_path, report=False, draws=False)
    summary = tmp_path / "summary.csv"
    summary.write_text(summary.read_text().replace(",120,", ",121,"))
    assert "changed since jaxchar wrote them: summary.csv" in run("report", tmp_path).stdout
    assert "not the results as jaxchar wrote them" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["simulated_charData.csv", "scenario.json"])
def test_simulate_replaces_no_edited_file(tmp_path, name):
    flags = ("simulate", "--years", 400, "--out", tmp_path, "--overwrite")
    assert run(*flags).returncode == run(*flags, "--seed", 1).returncode == 0
    (tmp_path / name).write_text(edited := (tmp_path / name).read_text() + "\n")
    assert name in run(*flags).stderr
    assert (tmp_path / name).read_text() == edited


def test_the_example_survives_a_full_disk_and_follows_no_dangling_link(tmp_path, monkeypatch):
    opened = Path.open

    def full(path, mode="r", *others, **options):
        file = opened(path, mode, *others, **options)
        if mode == "xb":
            file.close()
            return opened(Path("/dev/full"), "wb")
        return file

    if not Path("/dev/full").exists():
        pytest.skip("there is no /dev/full")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        assert "No space left" in run("example", "--out", tmp_path / "a").stderr
    assert run("example", "--out", tmp_path / "a").returncode == 0
    (tmp_path / "sites.csv").symlink_to(tmp_path / "elsewhere")
    assert run("example", "--out", tmp_path).returncode == 2
    assert not (tmp_path / "elsewhere").exists()


def test_options_that_do_nothing_warn_and_still_run(small_file, tmp_path):
    idle = ("--zones", 600, 9000, "--chains", 4, "--extrapolate")
    done = run("fit", small_file, "--model", "pulses", *idle, "--no-report", "--out", tmp_path)
    assert done.returncode == 0
    for flag in ("--zones 9000", "--chains", "--extrapolate"):
        assert f"Warning: an option does nothing here: {flag}, since" in done.stdout
