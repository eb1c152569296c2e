"""A simulation as files that `jaxchar fit` and `jaxchar network` read."""

import json
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from jaxchar.output import folders
from jaxchar.output.text import file_stems, write_csv
from jaxchar.records.tables import PathLike
from jaxchar.simulation.lakes import Simulation

_HEADER = ["cmTop", "cmBot", "ageTop", "ageBot", "charVol", "charCount"]


def save_simulation(
    simulation: Simulation, path: PathLike, *, overwrite: bool = False
) -> list[str]:
    """Write the records, their fires, the scenario and, for a network, sites.csv.

    Returns the files' names.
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
    folders.refuse_existing(folder, () if overwrite else names)
    with folders.transaction(folder) as staging:
        for name, table in tables.items():
            write_csv(table, staging / name)
        (staging / "scenario.json").write_text(
            json.dumps(asdict(simulation.scenario), indent=2) + "\n"
        )
    return names
