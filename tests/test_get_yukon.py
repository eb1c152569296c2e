"""Getting the paper's records, from a server of our own on loopback."""

import functools
import hashlib
import http.server
import os
import subprocess
import sys
import threading

import pandas as pd
import pytest

import jaxchar
from jaxchar.simulation import Scenario, save_simulation, simulate_network
from scripts import get_yukon
from tests.conftest import ROOT


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    def start(folder):
        handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
        servers.append(server := http.server.HTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def archive(tmp_path, serve):
    """Its folder, and a function that gets its two simulated lakes."""
    save_simulation(simulate_network(2, Scenario(years=600)), folder := tmp_path / "archive")
    lakes = pd.read_csv(folder / "sites.csv", index_col="name")
    lakes["code"] = lakes["file"].str.removesuffix("_charData.csv")
    lakes["sha256"] = [hashlib.sha256((folder / f).read_bytes()).hexdigest() for f in lakes["file"]]
    return folder, functools.partial(get_yukon.get, tmp_path / "got", serve(folder), lakes)


def test_records_are_got_once_and_credited(archive, capsys):
    folder, get = archive
    assert len(jaxchar.read_sites(get())) == 2
    assert "Kelly et al." in capsys.readouterr().err
    (folder / "lake1_charData.csv").unlink()
    assert len(jaxchar.read_sites(get())) == 2


def test_a_changed_or_missing_record_is_named_and_not_kept(archive, tmp_path):
    folder, get = archive
    (folder / "lake2_charData.csv").write_text("changed")
    with pytest.raises(SystemExit, match=r"lake2_charData.csv: its checksum"):
        get()
    (folder / "lake2_charData.csv").unlink()
    with pytest.raises(SystemExit, match=r"lake2_charData.csv: cannot download.*404"):
        get()
    assert [path.name for path in (tmp_path / "got").iterdir()] == ["lake1_charData.csv"]


@pytest.mark.parametrize("name", ["lake1_charData.csv", "sites.csv"])
def test_a_user_s_file_is_never_replaced(archive, tmp_path, name):
    (tmp_path / "got").mkdir()
    (path := tmp_path / "got" / name).write_text("mine")
    with pytest.raises(SystemExit, match="Move it away"):
        archive[1]()
    assert path.read_text() == "mine"


def test_the_checksums_and_figures_are_the_published_ones(data, serve, tmp_path):
    assert len(jaxchar.read_sites(get_yukon.get(tmp_path, serve(data / "yukon")))) == 13
    published = pd.read_csv(data / "reference/published_table1.csv", index_col="name")
    pd.testing.assert_frame_equal(get_yukon.LAKES[list(published)], published)


@pytest.mark.slow
def test_a_benchmark_without_its_data_says_what_it_needs(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", "episodes_real", "--out", tmp_path / "results.json"],
        cwd=ROOT,
        env=os.environ | {"JAXCHAR_SHARED": str(tmp_path / "absent")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "episodes_real is skipped. It needs test data" in done.stderr
