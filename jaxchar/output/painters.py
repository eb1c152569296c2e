"""Writes every figure, in other processes if it can, since Matplotlib uses one core in each."""

import contextlib
import importlib
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from jaxchar.helpers import Job
from jaxchar.history.findings import Findings
from jaxchar.output import figures
from jaxchar.output.plain_font import plain_font
from jaxchar.output.text import file_stems
from jaxchar.presentation.exhibits import Exhibit

FOLDER = "figures"
_WARM_UP_NICENESS = 5


@contextlib.contextmanager
def painting(findings: Findings, results: Path, *, overall: bool = False) -> Iterator[None]:
    """Meanwhile, draw the figures not yet in `results`: each record's, and those `overall`."""
    stems: dict[str | None, str] = {None: ""} if overall else {}
    stems |= {name: f"{stem}." for name, stem in file_stems(findings.run["records"]).items()}
    jobs: deque[tuple[str, Job[dict[str, bytes]]]] = deque()
    for name, stem in stems.items():
        kinds = (exhibit.kind for exhibit in _exhibits(findings, name))
        if missing := [k for k in kinds if not (results / FOLDER / f"{stem}{k}.png").exists()]:
            own = _alone(findings, name) if name else Findings(findings.tables, {}, findings.run)
            jobs.extend((stem, Job(_paint, own, name, kind)) for kind in missing)
    try:
        yield
        (results / FOLDER).mkdir(exist_ok=True)
        while jobs:
            stem, job = jobs.popleft()
            for ending, data in job.result().items():
                (results / FOLDER / f"{stem}{ending}").write_bytes(data)
    finally:  # Or an interrupted command would wait for them all.
        for _, job in jobs:
            job.cancel()


def _alone(findings: Findings, record: str) -> Findings:
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    return Findings(
        tables, {}, findings.run | {"records": {record: findings.run["records"][record]}}
    )


def _exhibits(findings: Findings, record: str | None) -> Iterator[Exhibit]:
    return figures.lake_figures(findings, record) if record else figures.overall_figures(findings)


def _paint(findings: Findings, record: str | None, kind: str) -> dict[str, bytes]:
    exhibit = next(one for one in _exhibits(findings, record) if one.kind == kind)
    return exhibit.files("png", "pdf", font=plain_font)


def warm_up() -> None:
    """Load the font and much of Matplotlib, on whatever the fit leaves idle."""
    with contextlib.suppress(OSError):
        os.nice(_WARM_UP_NICENESS)  # On Linux it is this thread's alone, so painting is not slowed.
    for module in ("figure", "backends.backend_agg", "backends.backend_pdf"):
        importlib.import_module(f"matplotlib.{module}")
    plain_font()
