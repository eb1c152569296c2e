"""A simulation as files that `jaxchar fit` and `jaxchar network` read."""

import json
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from jaxchar.errors import InputError
from jaxchar.output.text import file_stems, write_csv
from jaxchar.records.tables import PathLike
from jaxchar.results import folders
from jaxchar.results.folders import locked
from jaxchar.results.manifest import changed_files, checksums
from jaxchar.simulation.lakes import Simulation

_WRITTEN = ".simulated.json"
_HEADER = ["cmTop", "cmBot", "ageTop", "ageBot", "charVol", "charCount"]


def save_simulation(
    simulation: Simulation, path: PathLike, *, overwrite: bool = False
) -> list[str]:
    """Write the records, their fires, the scenario and, for a network, sites.csv.

    Returns the files' names.

    Args:
        simulation: From `simulate` or `simulate_network`.
        path: A folder.
        overwrite: Replace an earlier simulation there, but no file of it that has been edited.
    """
    folder, sites = Path(path), simulation.sites
    stems = file_stems(site.record.name for site in sites)
    files = [f"{stems[site.record.name]}_charData.csv" for site in sites]
    tables = {
        file: site.record.to_frame().set_axis(_HEADER, axis=1)
        for file, site in zip(files, sites, strict=True)
    }
    tables |= {"true_fires.csv": simulation.true_fires, "all_fires.csv": simulation.fires}
    if len(sites) > 1:
        listed = [
            (s.record.name, file, s.latitude, s.longitude)
            for s, file in zip(sites, files, strict=True)
        ]
        tables["sites.csv"] = pd.DataFrame(
            listed, columns=["name", "file", "latitude", "longitude"]
        )
    names = [*tables, "scenario.json"]
    with locked(folder):
        folders.refuse_replacing(folder, names, _simulated_files(folder), overwrite=overwrite)
        with folders.transaction(folder) as staging:
            for name, table in tables.items():
                write_csv(table, staging / name)
            scenario = json.dumps(asdict(simulation.scenario), indent=2)
            (staging / "scenario.json").write_text(scenario + "\n")
            (staging / _WRITTEN).write_text(json.dumps(checksums(staging, names)))
    return names


def _simulated_files(folder: Path) -> list[str]:
    """What an earlier simulation wrote here, less any file that has been changed since."""
    try:
        written = json.loads((folder / _WRITTEN).read_text(encoding="utf-8"))
        return sorted(set(written).difference(changed_files(folder, written, "")))
    except (InputError, OSError, ValueError, TypeError):
        return []
