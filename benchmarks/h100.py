"""What the sampler becomes on an H100, found by compiling for one. It needs no GPU.

Nothing is run, so this gives the shape of the work and not its speed. It needs the `cuda13` extra.
"""

import collections
import json
import os
import re
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.lake import first_task
from jaxchar.model import cast
from jaxchar.sampling.runtime import devices, slots
from jaxchar.sampling.runtime.driver import Driver, Stage
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate

_YEARS = 3000  # In 300 samples, so it is of the smallest size.
_NAME, _CUDA, _CUDNN = "NVIDIA H100 80GB HBM3", "13.0.0", (9, 12, 0)
_KIB = 2**10
_COUNTS = ("kernels", "launches", "scatters", "loops_that_wait", "branches_that_wait")
_CALLEES = re.compile(r"(?:calls|body|to_apply|_computations?)=\{?((?:%[\w.-]+(?:, )?)+)")
# XLA's operations that only run others, and those that launch nothing.
_CALLS = ("while", "conditional", "call")
_FREE = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier")
# What XLA would ask of the driver, by the names in its GpuDeviceInfoProto.
_CARD = {
    "name": _NAME,
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * _KIB**2,
    "shared_memory_per_core": 228 * _KIB,
    "shared_memory_per_block": 48 * _KIB,
    "shared_memory_per_block_optin": 227 * _KIB,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    **{f"thread_dim_limit_{axis}": n for axis, n in zip("xyz", (1024, 1024, 64), strict=True)},
    **{f"block_dim_limit_{a}": 2**bits - 1 for a, bits in zip("xyz", (31, 16, 16), strict=True)},
    "driver_version": _CUDA,
    "runtime_version": _CUDA,
    "compile_time_toolkit_version": _CUDA,
    "dnn_version": "{}.{}.{}".format(*_CUDNN),
    "cub_version": "3.1.2",
}


def _description():
    fields = " ".join(f"{name}: {json.dumps(value)}" for name, value in _CARD.items())
    capability = "cuda_compute_capability { major: 9 feature_extension: ACCELERATED_FEATURES }"
    cudnn = "major: {} minor: {} patch: {}".format(*_CUDNN)
    return (
        f'platform_name: "CUDA" device_description_str: "{_NAME}" '
        f"dnn_version_info {{ {cudnn} }} gpu_device_info {{ {fields} {capability} }}"
    )


def absent_card():
    """A mesh of one H100, for which JAX can compile but on which it cannot run.

    `JAX_PLATFORMS` must be `cpu`, or the plugin asks for a driver before it registers itself.
    """
    topology = topologies.get_topology_desc(
        "h100", "cuda", target_config=_description(), topology="1x1x1"
    )
    return Mesh(np.array(topology.devices), ("group",))


def _compiled(function, arguments, shardings, options=None):
    """The program's text, the CPU seconds that compiling took, and its scratch memory in MB."""

    def outline(tree, sharding):
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), tree
        )

    began = _cpu_seconds()
    program = function.lower(*map(outline, arguments, shardings)).compile(options)
    scratch = program.memory_analysis().temp_size_in_bytes
    return program.as_text(), {"compile_s": _cpu_seconds() - began, "scratch_mb": scratch / 1e6}


def _cpu_seconds():
    """With those of NVIDIA's assembler, which XLA may start."""
    return sum(os.times()[:4])


class Instruction(NamedTuple):
    """`trips` is None for a loop whose length is known only as it runs."""

    operation: str
    is_scatter: bool
    callees: list[str]
    trips: int | None


def computations(text):
    """From XLA's text to each computation's instructions. The program itself is `ENTRY`."""
    bodies = {
        "ENTRY" if entry else name: body
        for entry, name, body in re.findall(r"(?ms)^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text)
    }

    def read(line):
        operation = re.search(r" ([a-z][a-z-]*)\(", line.partition(" = ")[2])[1]
        callees = re.findall(r"%([\w.-]+)", " ".join(_CALLEES.findall(line)))
        is_scatter = operation == "fusion" and " scatter(" in bodies[callees[0]]
        if operation != "while":
            return Instruction(operation, is_scatter, callees if operation in _CALLS else [], 1)
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        return Instruction(operation, False, callees, int(known[1]) if known else None)

    return {
        name: [read(line) for line in body.splitlines() if " = " in line]
        for name, body in bodies.items()
    }


def tally(program, name="ENTRY"):
    """`kernels` counts each once. `launches` and `scatters` count each trip of a fixed loop.

    To go on with any other loop, or to choose a branch, the card sends a value to the host.
    """
    counts = collections.Counter()
    for instruction in program[name]:
        for callee in instruction.callees:
            inner = tally(program, callee)
            for repeated in ("launches", "scatters"):
                inner[repeated] *= instruction.trips or 1
            counts += inner
        counts["loops_that_wait"] += instruction.trips is None
        counts["branches_that_wait"] += instruction.operation == "conditional"
        if instruction.operation not in _FREE + _CALLS:
            counts.update(kernels=1, launches=1, scatters=int(instruction.is_scatter))
    return {key: counts[key] for key in _COUNTS} if name == "ENTRY" else counts


def sweep_of(program):
    """The tally of the innermost loop that holds most of the program's kernels."""
    most = tally(program)["kernels"] / 2
    loops = [step for steps in program.values() for step in steps if step.operation == "while"]
    tallies = [tally(program, loop.callees[0]) for loop in loops]
    sweep = min((t for t in tallies if t["kernels"] > most), key=lambda t: t["kernels"])
    return {f"{key}_in_a_sweep": sweep[key] for key in ("kernels", "launches", "scatters")}


def _program(mesh, transition, arguments, layout):
    """As the executor compiles it for a batch's slots."""
    split, whole = (NamedSharding(mesh, spec) for spec in (PartitionSpec("group"), PartitionSpec()))
    # XLA gives a long sort to NVIDIA's CUB, which asks the card how much memory it will need.
    options = {"xla_gpu_enable_cub_radix_sort": False}
    function = devices.sharded(transition, mesh, None)
    text, cost = _compiled(function, (*arguments, layout), (split, split, whole), options)
    return computations(text), cost | {"has_float64": "f64[" in text}


def _megabytes(tree):
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree)) / 1e6


def compiled_for_h100(_):
    """Each stage of a default fit for a full batch, and a chunk for one lake."""
    jax.config.update("jax_enable_compilation_cache", False)
    mesh, session = absent_card(), Session(SplineMethod())
    session.executor.generator = "threefry2x32"
    record = simulate(Scenario(years=_YEARS)).record
    driver = Driver(session.executor, first_task(record, session))
    chains, tuned = slots.outlines(session.executor, driver)
    problem, order = cast((driver.problem, (driver.order(Stage.START), True)), np.float32)

    def compiled(stage, lakes):
        one = slots.arguments(stage, problem, chains, tuned, order)
        stacked = jax.tree.map(lambda a: jax.ShapeDtypeStruct((lakes, *a.shape), a.dtype), one)
        program, cost = _program(mesh, slots.TRANSITIONS[stage], stacked, problem.layout)
        measured = tally(program) | cost | {"lakes": lakes, "held_mb": _megabytes(stacked)}
        if stage is Stage.SWEEP:
            measured |= sweep_of(program) | {"uploaded_mb": lakes * _megabytes(order)}
        return measured

    batch = {stage.name.lower(): compiled(stage, devices.MOST_SLOTS) for stage in slots.TRANSITIONS}
    return batch | {"one_lake": compiled(Stage.SWEEP, 1)}
