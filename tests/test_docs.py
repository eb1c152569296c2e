"""The manual's examples, the scripts and the benchmark harness's reports."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.figure import Figure

import jaxchar
from benchmarks import comparison, targets
from docs import reference
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.options import IDLE_OPTION
from scripts import manual
from tests.conftest import ROOT, run, run_apart

MANUAL = sorted(page for page in manual.DOCS.glob("*.md") if page.name not in reference.PAGES)
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]
# The harness's page is run in test_harness.py.
WITH_EXAMPLES = [page for page in PAGES if manual.blocks(page) and page.name != "gpu.md"]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    figure = manual.run_examples(page, tmp_path, run)
    assert figure.exists() if figure else page.name not in manual.FIGURES


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_runs_a_fit_and_reads_its_tables(tmp_path):
    [(_, code)] = manual.blocks(manual.DOCS / "r.md", "r")
    (tmp_path / "fit.R").write_text(code)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path}
    said = subprocess.check_output(["Rscript", "fit.R"], cwd=tmp_path, env=environment, text=True)
    assert re.search(r"1 +Heron +\d+", said)
    assert (tmp_path / "heron.pdf").exists()


def test_the_example_never_replaces_a_users_file_and_its_known_fire_is_a_peak(tmp_path):
    assert run("example", cwd=tmp_path).returncode == run("example", cwd=tmp_path).returncode == 0
    record = jaxchar.read_record(tmp_path / "Heron.xlsx", age_model=tmp_path / "Heron_ages.txt")
    result = jaxchar.fit(record, model="pulses", known_fires=tmp_path / "Heron_fires.csv")
    assert result.tables["known_fires"]["p_pulse"].item() > 0.9
    (tmp_path / "sites.csv").write_text("mine")
    assert "sites.csv" in run("example", cwd=tmp_path).stderr
    assert (tmp_path / "sites.csv").read_text() == "mine"


def test_a_missing_folder_gets_one_line():
    done = run_apart("fit", "lake.csv")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "--out" in done.stderr


def test_the_reference_describes_every_argument_and_flag():
    entries = [entry for package in reference.PACKAGES for entry in reference.entries(package)]
    assert len(entries) > 100
    assert [
        name for _, name, _, prose, words in entries if not prose or None in words.values()
    ] == []
    assert "| `--max-minutes N` | stop sampling then" in reference.commands_page()


def test_the_manual_has_the_code_of_every_warning():
    page = (manual.DOCS / "warnings.md").read_text(encoding="utf-8")
    sources = [file.read_text(encoding="utf-8") for file in (ROOT / "jaxchar").rglob("*.py")]
    codes = {IDLE_OPTION, *re.findall(r'\bwarn(?:ing)?\(\s*"([a-z-]+)"', "".join(sources))}
    assert len(codes) > 30
    assert sorted(code for code in codes if f"`{code}`" not in page) == []


def test_the_citation_gives_this_version():
    assert f"\nversion: {jaxchar.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    dead = [link for page, link in links if not (page.parent / link).exists()]
    assert len(links) > 100
    assert set(dead) <= reference.PAGES.keys()


@pytest.mark.slow
def test_demo(tmp_path):
    done = run("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = jaxchar.load(tmp_path / "jaxchar-demo").summary.iloc[0]
    assert summary["model"] == "spline"
    assert summary["n_fires"] > 10
    assert "Warning" not in done.stdout


def test_benchmark_results_merge(tmp_path):
    def case(seconds):
        accuracy = {"mean_error": 0.01, "worst_error": 0.1, "seeds_accurate": 0}
        return {"chopper": {"run_s": seconds, "rhat_max": 1.01, "cpu_over_wall": 2} | accuracy}

    runs = [
        {"machine": "a", "backends": {"cpu": case(8)}},
        {"machine": "b", "backends": {"cpu": case(6), "gpu": case(4)}},
    ]
    text = comparison.table(runs)
    assert "a, gpu, targets: not measured" in text
    assert "1.50" in text
    with mock.patch.object(Figure, "savefig", autospec=True) as saved:
        comparison.plot(runs, tmp_path / "merged.png")
    [ax] = saved.call_args.args[0].axes
    assert sorted(label.get_text() for label in ax.texts) == [f" after {s} s" for s in (4, 6, 8)]


@pytest.mark.parametrize("path", [("choper", "run_s"), ("chopper", "rhat")])
def test_a_target_with_a_mistyped_key_fails(path, monkeypatch):
    monkeypatch.setattr(targets, "TARGETS", [("mistyped", "<=", 1, targets._at(*path))])
    with pytest.raises(KeyError):
        targets.evaluate({"chopper": {"run_s": 1, "rhat_max": 1}})


def test_the_manual_gives_the_stored_rule():
    page, rule = (manual.DOCS / "model.md").read_text(encoding="utf-8"), stored_rule()
    equations = " ".join(page.split("$$")[1::2])
    numbers = rule["weights"].values()
    assert [number for number in numbers if f"{number:.2f}" not in equations] == []
