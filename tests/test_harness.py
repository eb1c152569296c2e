"""The CPU and GPU harness, in a clone with no test data."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import device_report, devices
from scripts import manual
from tests.conftest import ROOT


def benchmarks(*arguments):
    command = [sys.executable, "-m", "benchmarks", *map(str, arguments)]
    environment = os.environ | {"JAXCHAR_SHARED": "/nonexistent"}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_backends_agree_if_only_their_draws_differ_and_merge_across_machines(tmp_path):
    def reseeded(seed):
        def pulses(size, device):
            return devices._fitting([devices._record(size)], device, model="pulses", seed=seed)

        return devices.measure(pulses, "samples", 100, "cpu")

    first, second = reseeded(1), reseeded(2)
    wrong = second | {"mean": (1.2 * np.array(second["mean"])).tolist()}
    assert first["mean"] != second["mean"] and device_report.agree(first, second)
    for name, row in (("a", first), ("b $x^$", second), ("c", wrong)):
        run = {"machine": name, "backends": {"cpu": {"devices": {"workloads": [row]}}}}
        (tmp_path / f"{name[0]}.json").write_text(json.dumps(run))
    done = benchmarks("--merge", *sorted(tmp_path.iterdir()), "--out", tmp_path / "all.json")
    lines = done.stdout.splitlines()
    assert lines[2].endswith("yes") and lines[3].endswith("NO") and "no GPU" in lines[4]
    assert (tmp_path / "all.png").exists() and (tmp_path / "all.txt").read_text() in done.stdout


def test_a_case_without_its_data_says_what_it_needs(tmp_path):
    done = benchmarks("peaks_published", "--out", tmp_path / "out.json")
    assert done.returncode == 0 and done.stderr.startswith("peaks_published is skipped. It needs")


@pytest.mark.slow
def test_the_manual_s_commands_run_the_whole_harness(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCHAR_SHARED", "/nonexistent")
    assert manual.run_examples(manual.DOCS / "gpu.md", tmp_path).exists()
    assert "vmapped fits" in (tmp_path / "merged.txt").read_text()
