"""The CPU and GPU harness, in a clone with no test data."""

import json
import os
import subprocess
import sys

import jax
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

        return devices.measure(devices.Workload(pulses, "samples", 100, 100), 100, "cpu")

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


@pytest.mark.parametrize(
    ("seconds_each", "bytes_each", "room", "largest", "reason"),
    [
        (1.0, 1, 10**9, 16, "time"),
        (0.01, 1, 10**9, 1024, "time"),
        (0.01, 2**20, 10**9, 64, "memory"),
        (0.0, 1, 10**9, 4096, "limit"),
        (0.0, 1, 300, 256, "memory"),
        (500.0, 1, 10**9, 1, "time"),
    ],
)
def test_sizes_grow_until_a_budget_is_spent(seconds_each, bytes_each, room, largest, reason):
    sizes = [0]

    def measured(size):
        if size > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        sizes.append(size)
        return {"size": size, "compile_s": 2.0, "run_s": seconds_each * size}

    workload = devices.Workload(None, "records", 1, 5000)
    rows = devices.grow(measured, workload, 100, 100 * 2**20, lambda: bytes_each * sizes[-1])
    assert [row["size"] for row in rows] == [4**n for n in range(len(rows))]
    assert (rows[-1]["size"], rows[-1]["stopped_by"]) == (largest, reason)


def test_a_case_without_its_data_says_what_it_needs(tmp_path):
    done = benchmarks("peaks_published", "--out", tmp_path / "out.json")
    assert done.returncode == 0 and done.stderr.startswith("peaks_published is skipped. It needs")


@pytest.mark.slow
def test_the_manual_s_commands_run_the_whole_harness(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCHAR_SHARED", "/nonexistent")
    manual.run_examples(manual.DOCS / "gpu.md", tmp_path)
    table = (tmp_path / "merged.txt").read_text()
    assert (tmp_path / "node1.png").exists()
    assert "vmapped fits" in table
    assert "fits_per_s" in table
