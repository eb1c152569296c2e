import io
import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from tests.conftest import QUICK, command, run, run_apart
from tests.test_output import contents
from tests.unrendered import unrendered  # noqa: F401

PEAKS = ("--model", "peaks", "--no-report")


@pytest.fixture(scope="module")
def unbroken(small_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    done = run_apart("fit", small_file, "--out", folder, *QUICK)
    assert done.returncode == 0, done.stderr
    return folder


def test_files_have_the_promised_columns(unbroken):
    promised = {
        "summary": "record threshold n_fires mean_fri fri_lower fri_upper "
        "rhat_max ess_min converged",
        "intervals": "record age_top age_bot count fitted background foreground "
        "p_fire p_fire_lower p_fire_upper",
        "fires": "record age age_lower age_upper probability",
    }
    for name, columns in promised.items():
        assert set(columns.split()) <= set(pd.read_csv(unbroken / f"{name}.csv"))
    assert pd.read_csv(unbroken / "summary.csv", dtype=str)["converged"][0] == "true"
    about = json.loads((unbroken / "run.json").read_text(encoding="utf-8"))["records"]["small"]
    assert len(about["sha256"]) == 64
    [note] = [note for note in about["notes"] if "state no unit" in note["text"]]
    assert (note["level"], note["code"]) == ("info", "age-unit-assumed")


def test_check_prints_the_record(small, small_file):
    done = run("check", small_file)
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(done.stdout)), small.record.to_frame(), check_dtype=False
    )
    assert "120 samples" in done.stderr


def test_help_and_check_do_not_import_jax(small_file):
    for arguments in (["--help"], ["check", small_file]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "jaxchar", *arguments],
            capture_output=True,
            text=True,
        )
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert done.returncode == 0
        assert "argparse" in imported
        assert "jax" not in imported


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--device", "gpu"], "No GPU"),
        (["--penalties", "9", "1"], "less than"),
        (["--age-model", "absent"], "absent"),
    ],
)
def test_bad_usage_exits_2_without_a_traceback(
    small_file, tmp_path, arguments, message, monkeypatch
):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    done = run_apart("fit", small_file, "--out", tmp_path / "out", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("unrendered")
def test_not_converged_exits_3_with_results(small_file, tmp_path):
    done = run("fit", small_file, "--out", tmp_path, *QUICK, "--max-sweeps", 100, "--min-ess", 5000)
    assert done.returncode == 3
    assert not pd.read_csv(tmp_path / "summary.csv")["converged"][0]
    assert "not converged" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_bad_file_does_not_cost_the_others(small_file, tmp_path):
    (tmp_path / "bad.csv").write_text("nothing here\n")
    done = run("fit", tmp_path / "bad.csv", small_file, "--out", tmp_path, *PEAKS)
    assert done.returncode == 2
    assert "bad.csv" in done.stderr
    assert pd.read_csv(tmp_path / "summary.csv")["record"].tolist() == ["small"]


def test_existing_results_are_kept(small_file, unbroken):
    before = contents(unbroken)
    assert run("fit", small_file, "--out", unbroken, *QUICK).returncode == 2
    assert run("fit", small_file, "--out", unbroken, *QUICK, "--resume").returncode == 0
    assert (
        run("fit", small_file, "--out", unbroken, *QUICK, "--resume", "--seed", 1).returncode == 2
    )
    (unbroken / "report.html").unlink()
    assert run("report", unbroken).returncode == 0
    assert contents(unbroken) == before


def interrupt(arguments, folder, how, saves):
    """Send a signal once the run has written this many more checkpoints."""

    def times():
        return {path.stat().st_mtime_ns for path in folder.glob(".checkpoint/*.npz")}

    # A shell starts background jobs with SIGINT ignored, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    earlier, seen = times(), set()
    with subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True) as process:
        while len(seen - earlier) < saves and process.poll() is None:
            seen |= times()
            time.sleep(0.01)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode not in (0, 3)
    assert not (folder / "run.json").exists()


@pytest.mark.slow
def test_run_resumed_after_each_signal_gives_the_same_files(small_file, unbroken, tmp_path):
    arguments = ("fit", small_file, "--out", tmp_path, *QUICK)
    resuming = (*arguments, "--resume")
    interrupt(arguments, tmp_path, signal.SIGINT, 1)
    interrupt(resuming, tmp_path, signal.SIGTERM, 1)
    interrupt(resuming, tmp_path, signal.SIGKILL, 2)
    assert "--resume" in run(*arguments).stderr
    assert "changed: seed" in run(*resuming, "--seed", 1).stderr
    swapped = ("--column", "count=charVol", "--column", "volume=charCount")
    assert "input records" in run(*resuming, *swapped).stderr
    assert run(*resuming).returncode == 0
    assert contents(tmp_path) == contents(unbroken)
