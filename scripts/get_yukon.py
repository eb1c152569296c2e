"""Get the paper's 13 Yukon Flats records from their authors' archive, and check them.

yukon_lakes.csv holds each lake's coordinates, its row of the paper's Table 1, and its checksum.
"""

import argparse
import hashlib
import http.client
import sys
import urllib.request
from pathlib import Path

import pandas as pd

ARCHIVE = (
    "https://raw.githubusercontent.com/tylerhoecker/ak_paleofire_synthesis/"
    "998806596faa01661cc94a684632cea2e0e2a93d/data/charData"
)
FOLDER = Path(__file__).parents[1] / "out" / "yukon"
LAKES = pd.read_csv(Path(__file__).with_name("yukon_lakes.csv"), index_col="name")
CREDIT = (
    "The records are those of Kelly et al. (2013), as archived by Hoecker et al. (2020), and the "
    "coordinates are from the Reading Palaeofire Database. Cite them. The records state no licence."
)
_TIMEOUT_SECONDS, _MOST_BYTES = 60, 10_000_000


def _download(address):
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            return response.read(_MOST_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        sys.exit(f"{address}: cannot download it ({error}). --archive takes another address.")


def _write(path, content):
    """Whole or not at all, so that an interrupted run can be run again."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def get(folder=FOLDER, archive=ARCHIVE, lakes=LAKES):
    """The path of a site table for the records. Those already there are checked, and kept."""
    folder.mkdir(parents=True, exist_ok=True)
    files = lakes["code"] + "_charData.csv"
    for file, checksum in zip(files, lakes["sha256"], strict=True):
        path, address = folder / file, f"{archive.rstrip('/')}/{file}"
        is_there = path.exists()
        content = path.read_bytes() if is_there else _download(address)
        if hashlib.sha256(content).hexdigest() != checksum:
            source, advice = (path, " Move it away.") if is_there else (address, "")
            sys.exit(f"{source}: its checksum is not that of the archived record.{advice}")
        if not is_there:
            _write(path, content)
    table = lakes.assign(file=files)[["file", "latitude", "longitude"]]
    sites, content = folder / "sites.csv", table.to_csv(lineterminator="\n").encode()
    if not sites.exists():
        _write(sites, content)
    elif sites.read_bytes() != content:
        sys.exit(f"{sites}: this is not the paper's table of sites. Move it away.")
    print(CREDIT, file=sys.stderr)
    return sites


def add_options(parser):
    parser.add_argument("--data", type=Path, default=FOLDER, help="for the records; out/yukon")
    parser.add_argument("--archive", default=ARCHIVE, metavar="URL", help="where to get them")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    arguments = parser.parse_args()
    print(get(arguments.data, arguments.archive))
