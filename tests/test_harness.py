"""The CPU and GPU harness, in a clone with no test data. Stand-ins take the place of a GPU."""

import functools
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

from benchmarks import __main__ as benchmarks
from benchmarks import cases, device_report, devices, h100, harness
from jaxchar.sampling import Executor
from jaxchar.sampling.moves import jumps
from scripts import manual
from tests.conftest import KERNEL_TESTS, ROOT
from tests.test_devices import run_with_two_devices

# A worker that measures nothing. FAULTS gives each of its backend's workloads a way to go wrong.
STAND_IN = """
import json, os, sys
backend, name, size = *sys.argv[1:3], int(sys.argv[3])
fault = json.loads(os.environ["FAULTS"]).get(f"{backend} {name}")
def say(**message):
    print(json.dumps(message), flush=True)
print("A driver's greeting")
say(device={"count": 1, "kind": os.environ["JAX_PLATFORMS"] or "Stand-in"})
say(starting=size)
if name == "exactness":
    say(z=9.0 if fault else 2.0, z_with_a_fault=12.0, limit=4.5, is_exact=not fault)
    sys.exit()
answer = {"replicates": 8, "mean": [0.9 if fault == "wrong" else 0.5], "sd": [0.01]}
say(compile_s=1.0, run_s=2.0, fits_per_s=1 / 2 if name == "one_lake" else size / 2, **answer)
if fault == "crash":
    say(starting=4 * size)
    raise RuntimeError("the card fell off the bus")
"""


@pytest.fixture
def on_stand_ins(tmp_path, monkeypatch, capsys):
    """Runs the harness, and gives its exit code, what it printed, and the JSON that it saved."""
    monkeypatch.setenv("JAX_PLATFORMS", "")
    monkeypatch.setattr(harness, "WORKER", [sys.executable, "-S", "-c", STAND_IN])
    monkeypatch.setattr(harness, "PROBE", [sys.executable, "-S", "-c", ""])
    monkeypatch.setattr(device_report, "plot", lambda *_: None)

    def run(*options, faults=None):
        monkeypatch.setenv("FAULTS", json.dumps(faults or {}))
        out = tmp_path / "node.json"
        code = benchmarks.main(["devices", "--machine", "node", "--out", str(out), *options])
        return code, capsys.readouterr(), json.loads(out.read_text())["backends"]

    return run


def test_a_quick_run_takes_the_gpu_first_and_answers_in_words(on_stand_ins):
    code, printed, _ = on_stand_ins("--quick")
    assert code == 0
    assert [line[:3] for line in printed.err.splitlines()] == ["gpu"] * 3 + ["cpu"] * 2
    assert printed.out.splitlines()[-6:] == [
        "node, gpu: 1 × Stand-in",
        "  Do the moves stay exact? Yes. The worst statistic moved 2.0 standard errors, "
        "where 4.5 fails. A planted fault gave 12.0.",
        "  Do the answers agree with the CPU's? Yes, with node, cpu, within Monte Carlo error: "
        "one lake, vmapped fits.",
        "  How many fits a second? 0.5 for one lake (150 samples); "
        "128 for vmapped fits (256 records).",
        "node, cpu: 1 × cpu",
        "  How many fits a second? 0.5 for one lake (150 samples); 4 for vmapped fits (8 records).",
    ]


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"gpu exactness": "wrong"}, "stay exact? NO"),
        ({"gpu vmapped_fits": "wrong"}, "NO: vmapped fits (256 records) differ from node, cpu"),
        ({"gpu one_lake": "crash"}, "FAILED: one lake (600 samples): RuntimeError: the card fell"),
    ],
)
def test_a_fault_is_told_and_loses_no_row(on_stand_ins, faults, words):
    code, printed, saved = on_stand_ins("--quick", faults=faults)
    assert code == 1
    assert words in printed.out
    assert [len(backend["devices"]["workloads"]) for backend in saved.values()] == [2, 2]


def test_each_row_is_saved_before_the_next_is_begun(on_stand_ins, tmp_path, monkeypatch):
    def interrupted(log, why):
        raise KeyboardInterrupt

    monkeypatch.setattr(harness.Log, "fail", interrupted)
    with pytest.raises(KeyboardInterrupt):
        on_stand_ins("--quick", faults={"gpu one_lake": "crash"})
    saved = json.loads((tmp_path / "node.json").read_text())["backends"]["gpu"]["devices"]
    assert [row["size"] for row in saved["workloads"]] == [150]


def test_a_workload_that_hangs_is_stopped_and_the_rest_are_tried(on_stand_ins, monkeypatch):
    monkeypatch.setattr(harness, "WORKER", [sys.executable, "-c", "import time; time.sleep(600)"])
    code, printed, _ = on_stand_ins("--quick", "--minutes", "0.001")
    assert code == 1
    assert printed.out.count("stopped after 0 s, unfinished") == 5


def test_backends_and_workloads_are_chosen_and_a_second_run_replaces_only_its_own(on_stand_ins):
    chosen = ("--workload", "pulses_batch", "--workload", "one_lake")
    on_stand_ins("--backend", "cpu", "--backend", "gpu", *chosen)
    *_, saved = on_stand_ins("--backend", "gpu", *chosen[:2], "--append")
    assert [[row["workload"] for row in saved[name]["devices"]["workloads"]] for name in saved] == [
        ["one lake", "pulses batch"],
        ["pulses batch", "one lake"],
    ]


def test_without_a_gpu_it_says_why_and_claims_nothing(on_stand_ins, monkeypatch):
    monkeypatch.setattr(harness, "PROBE", [sys.executable, "-c", "raise OSError('no driver')"])
    code, printed, saved = on_stand_ins("--quick")
    assert (code, list(saved)) == (0, ["cpu"])
    assert "stay exact? Yes" in printed.out
    assert "says nothing of one.\nJAX says: OSError: no driver" in printed.out


def test_backends_agree_if_only_their_draws_differ_and_merge_across_machines(
    small, tmp_path, capsys, monkeypatch
):
    fitting = devices._fitting
    monkeypatch.setattr(devices, "_record", lambda *_: small.record)

    def reseeded(seed):
        monkeypatch.setattr(devices, "_fitting", functools.partial(fitting, seed=seed))
        about = {"workload": "pulses batch", "size": 1, "unit": "records"}
        return about | devices.measure(devices.pulses_batch, 1, "cpu")

    first, second = reseeded(1), reseeded(2)
    assert first["mean"] != second["mean"]
    wrong = second | {"mean": (1.2 * np.array(second["mean"])).tolist()}
    for name, row in (("a", first), ("b $x^$", second), ("c", wrong)):
        run = {"machine": name, "backends": {"cpu": {"devices": {"workloads": [row]}}}}
        (tmp_path / f"{name[0]}.json").write_text(json.dumps(run))
    files = map(str, sorted(tmp_path.iterdir()))
    assert benchmarks.main(["--merge", *files, "--out", str(tmp_path / "all.json")]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[-1] for line in lines[2:4]] == ["yes", "NO"]
    assert "No GPU" in lines[-1]
    assert (tmp_path / "all.png").exists()
    assert (tmp_path / "all.txt").read_text(encoding="utf-8").splitlines() == lines


def test_agreement_ends_where_scipy_s_t_test_gives_one_in_ten_thousand():
    def row(mean, replicates):
        return {"mean": [mean], "sd": [0.999], "replicates": replicates}

    edge = stats.t.isf(1e-4 / 2, 38) * np.sqrt(1 / 8 + 1 / 32)
    assert device_report.agree(row(0, 8), row(0.99 * edge, 32))
    assert not device_report.agree(row(0, 8), row(1.01 * edge, 32))
    assert not device_report.agree(row(0, 8), row(np.nan, 32))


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
        return {"compile_s": 2.0, "run_s": seconds_each * size}

    *_, last = devices.grow(measured, 1, 5000, 100, 100 * 2**20, lambda: bytes_each * sizes[-1])
    assert sizes[1:] == [4**n for n in range(len(sizes) - 1)]
    assert (sizes[-1], last) == (largest, {"stopped_by": reason})


def test_a_case_without_its_data_says_what_it_needs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cases, "SHARED", tmp_path / "absent")
    out = str(tmp_path / "out.json")
    assert benchmarks.main(["peaks_published", "--backend", "cpu", "--out", out]) == 0
    assert capsys.readouterr().err.startswith("peaks_published is skipped. It needs")


def test_a_compiled_program_s_kernels_and_waiting_loops_are_counted():
    def chunk(values, sweeps):
        def sweep(_, values):
            return jax.lax.fori_loop(0, 5, lambda _, at: jax.numpy.sort(jax.numpy.sin(at)), values)

        return jax.lax.fori_loop(0, sweeps, sweep, values)

    text = jax.jit(chunk).lower(np.ones(9, "float32"), 3).compile().as_text()
    program = h100.computations(text)
    sweep = h100.sweep_of(program)
    assert h100.tally(program)["loops_that_wait"] == 1
    assert 2 <= sweep["kernels_in_a_sweep"] <= h100.tally(program)["kernels"]
    assert h100.tally(program)["launches"] >= 5 * 2 + 1


@pytest.mark.slow
def test_the_check_of_exactness_passes_and_catches_planted_faults(monkeypatch):
    prepared = devices.exact_problem()
    check = devices.invariance(Executor("cpu"), prepared)
    assert check["z"] < check["limit"] < check["z_with_a_fault"]
    density = jumps._log_proposal
    monkeypatch.setattr(jumps, "_log_proposal", lambda *a: (density(*a)[0], 0 * density(*a)[1]))
    assert not devices.invariance(Executor("cpu"), prepared)["is_exact"]


@pytest.mark.slow
def test_the_check_of_exactness_takes_a_gpu_s_path_on_two_cpu_devices():
    printed = run_with_two_devices(*harness.WORKER[1:], "cpu", "exactness", *"1110")
    assert printed[-2:] == ['"is_exact":', "true}"]


@pytest.mark.slow
def test_the_manual_s_commands_and_every_other_workload_run(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCHAR_SHARED", "/nonexistent")
    others = [name for name in harness.WORKLOADS if name not in harness.QUICK["cpu"]]
    # Its deadline is put off, since a busy machine must not fail the test.
    options = " --workload ".join(["--quick --minutes 120", "one_lake", "vmapped_fits", *others])
    text = (manual.DOCS / "gpu.md").read_text(encoding="utf-8")
    (page := tmp_path / "gpu.md").write_text(text.replace("--quick", options), encoding="utf-8")
    manual.run_examples(page, tmp_path)
    assert (tmp_path / "node1.png").exists()
    table = (tmp_path / "merged.txt").read_text(encoding="utf-8")
    assert [name for name in others if name.replace("_", " ") not in table] == []
    assert "for vmapped fits (8 records)" in table


def collected(*options):
    """As on a node whose image has none of the tests' own libraries."""
    absent = "import sys; sys.modules.update(dict.fromkeys(['beartype', 'hypothesis', 'blackjax']))"
    code = f"{absent}; import pytest; sys.exit(pytest.main())"
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-c", code, "--collect-only", *options]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_one_option_selects_the_kernels_tests_or_says_that_there_is_no_gpu():
    done = collected("--backend", "cpu")
    assert done.returncode == 0, done.stdout
    assert {line.split(":")[0] for line in done.stdout.splitlines() if line[:6] == "tests/"} == {
        f"tests/{name}" for name in KERNEL_TESTS
    }
    assert "--backend gpu: JAX finds no GPU" in collected("--backend", "gpu").stderr
