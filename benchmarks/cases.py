"""Every case, the module that holds it, and the data that it needs."""

import importlib.util
import shutil
import subprocess

from benchmarks.common import RELEASE, ROOT, SHARED, YUKON

_MODULES = {
    "devices": "devices",
    "peers": "numpyro_nuts blackjax_nuts blackjax_smc published_algorithm",
    "speed": "chopper rival_modes limit samples_500 samples_5000",
    "h100": "compiled_for_h100",
    "race": "race race_chopper race_lakes race_network",
    "waiting": "wait_one_lake wait_region wait_hundred wait_thousand wait_vmapped shortcuts",
    "network": "network_yukon network_preset network_plume lakes_13 lakes_130",
    "spatial": "network_range",
    "accuracy": "chopper_spline cores_spline biomes_spline steadiness_spline published_spline "
    "measures_spline typical_spline wide_spline",
    "noise": "noise_listed",
    "episodes": "episodes_real episodes_real_peaks episodes_simulated episodes_coverage",
    "pulses": "pulses_grid pulses_cost",
    "changes": "changes_simulated changes_periods changes_calibration",
    "peaks": "peaks_published peaks_ensemble peaks_cost",
    "study": "study_spline study_pulses study_devices study_simulator",
    "archive": "archive",
    "syntheses": "composites composite_cost composite_band yukon_recent "
    "chickaree_epochs proxy_tests",
    "robust": "compare_simulated compare_cost",
    "measures": "pulses_areas",
    "detection": "paper_study seeds",
}
CASES = {case: module for module, cases in _MODULES.items() for case in cases.split()}

_SIMULATED_HERE = {
    "race",
    "devices",
    "samples_500",
    "samples_5000",
    "lakes_13",
    "lakes_130",
    "pulses_cost",
    "changes_calibration",
    "episodes_coverage",
    "archive",
    "wait_hundred",
    "wait_thousand",
    "wait_vmapped",
    "composite_cost",
    "composite_band",
    "proxy_tests",
    "network_range",
    "paper_study",
    "study_spline",
    "study_pulses",
    "study_devices",
}
_YUKON_ALONE = {
    "race_chopper",
    "race_lakes",
    "race_network",
    "limit",
    "network_yukon",
    "network_preset",
    "rival_modes",
    "wait_one_lake",
    "wait_region",
    "shortcuts",
    "yukon_recent",
    "compare_cost",
}


def _has_release():
    command = ["git", "cat-file", "-e", RELEASE]
    return (
        shutil.which("git")
        and not subprocess.run(command, cwd=ROOT, capture_output=True).returncode
    )


def lacks(case, backend):
    """What the case needs and this machine does not have, in words; or None."""
    if case == "compiled_for_h100":
        is_there = backend == "cpu" and importlib.util.find_spec("jax_cuda13_plugin")
        return None if is_there else "the extra cuda13, and the CPU as its backend"
    if CASES.get(case) == "race" and not _has_release():
        return f"git, and a clone that has commit {RELEASE}"
    if case in _SIMULATED_HERE:
        return None
    if case in _YUKON_ALONE:
        is_there = (YUKON / "sites.csv").exists()
        return None if is_there else "the Yukon Flats records: run scripts/get_yukon.py"
    is_there = (SHARED / "data").exists()
    return None if is_there else "test data that a clone lacks: see docs/contributing.md"
