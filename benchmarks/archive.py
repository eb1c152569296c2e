"""`jaxchar check` on a database as large as the Global Paleofire export, and ten times it."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ROOT, timed, waited

_EXPORT_ROWS, _SAMPLES_IN_A_SITE = 213_707, 240


def _check(rows, samples, folder):
    site, sample = np.divmod(np.arange(rows), samples)
    values = np.random.default_rng(0).gamma(2, 5, rows).round(2)
    columns = {"ID_SITE": site, "DEPTH": sample / 100, "EST_AGE": 15 * sample, "QUANTITY": values}
    table = pd.DataFrame(columns).assign(UNIT="C125", METHOD="SIEV", TYPE="CONC")
    table.to_csv(path := Path(folder, "export.csv"), index=False)
    with (listing := Path(folder, "sites.csv")).open("w") as file:
        command = [sys.executable, "-m", "jaxchar", "check", path]
        with subprocess.Popen(command, cwd=ROOT, stdout=file, stderr=subprocess.DEVNULL) as process:
            (_, megabytes), seconds = timed(waited, process)
    listed = max(len(listing.read_text().splitlines()) - 1, 0)
    return {"run_s": seconds, "mb": megabytes, "listed": listed}


def archive(_):
    with tempfile.TemporaryDirectory() as folder:
        refusal = _check(199_999, 199_999, folder)
        one, ten = (_check(n * _EXPORT_ROWS, _SAMPLES_IN_A_SITE, folder) for n in (1, 10))
    growth = {"time_growth": ten["run_s"] / one["run_s"], "memory_growth": ten["mb"] / one["mb"]}
    return {"refusal": refusal, "export": one, "ten_times": ten} | growth
