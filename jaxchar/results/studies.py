"""A simulation study's two files: study.csv and run.json."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxchar.history.findings import FORMAT_VERSION, versions
from jaxchar.output.text import read_csv, write_csv
from jaxchar.records.tables import PathLike
from jaxchar.results import folders, manifest, storage
from jaxchar.results.checkpoints import fingerprint
from jaxchar.results.shards import SavedShard, Shard, describe_shard

DESIGN_COLUMNS = ["sample_years", "pieces", "true_fri"]


def save_study(
    table: pd.DataFrame,
    job: Mapping[str, Any],
    shard: Shard | None,
    path: PathLike,
    overwrite: bool,
) -> None:
    run = {"format_version": FORMAT_VERSION, "versions": versions(), "study": dict(job)}
    run |= {"shard": describe_shard(shard, job)} if shard else {}
    storage.check_free(path, ["study"], overwrite=overwrite)
    with folders.transaction(Path(path), manifest.our_files(Path(path)), rescue=True) as staging:
        write_csv(table, staging / storage.STUDY_FILE)
        manifest.write_run(run | {"job_sha256": fingerprint(job)}, staging, {})


def in_order(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).sort_values([*DESIGN_COLUMNS, "lake"], ignore_index=True)


def merge_studies(shards: Sequence[SavedShard], out: PathLike, overwrite: bool) -> pd.DataFrame:
    table = in_order([read_csv(saved.folder / storage.STUDY_FILE) for saved in shards])
    save_study(table, shards[0].job, None, out, overwrite)
    return table


def overview(table: pd.DataFrame) -> str:
    """A line for each design."""
    designs = table.groupby(DESIGN_COLUMNS)
    totals = designs[["fires", "episodes", "matched"]].sum()
    summed = pd.DataFrame(
        {
            "lakes": designs.size(),
            "recall": totals["matched"] / totals["fires"],
            "precision": totals["matched"] / totals["episodes"],
            "median_fri": designs["mean_fri"].median(),
        }
    )
    if "converged" in table:
        summed["converged"] = designs["converged"].sum()
    return summed.reset_index().to_string(index=False, float_format="{:.3g}".format)
