"""Fetching and reading the real recordings. Every download is from a server of the test's own."""

import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
from helpers import outside_data, outside_json
from numpy.testing import assert_allclose
from recordings import muloc_runs, techtile

import mbcpp
from mbcpp.datasets import download

CONTENT = b"0389,f6f9\n"
FILE = download.RemoteFile("demo", "owner/name", "abc123", "data/log.txt", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Where the server keeps `FILE`, which is not there yet. The cache is empty."""
    path = tmp_path / "site" / "owner" / "name" / "abc123" / "data" / "log.txt"
    path.parent.mkdir(parents=True)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("MBCPP_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("MBCPP_OFFLINE", raising=False)
    yield path
    server.shutdown()
    server.server_close()


def refusal():
    with pytest.raises(mbcpp.InputError) as caught:
        download.fetched(FILE)
    assert FILE.url in str(caught.value) and f"put it at {FILE.cached}" in str(caught.value)
    return str(caught.value)


def test_a_file_is_downloaded_once(served, tmp_path):
    served.write_bytes(CONTENT)
    assert download.fetched(FILE) == tmp_path / "cache" / "demo" / "log.txt"
    served.unlink()
    assert download.fetched(FILE).read_bytes() == CONTENT


def test_a_damaged_copy_is_replaced_only_by_a_sound_one(served):
    FILE.cached.parent.mkdir(parents=True)
    FILE.cached.write_bytes(b"mine")
    served.write_bytes(b"something else")
    assert "what was downloaded fails its hash" in refusal()
    assert [path.read_bytes() for path in FILE.cached.parent.iterdir()] == [b"mine"]
    served.write_bytes(CONTENT)
    assert download.fetched(FILE).read_bytes() == CONTENT


def test_a_file_that_the_server_lacks(served):
    assert "404" in refusal()


def test_no_network(served, monkeypatch):
    with socket.socket() as silent:  # it holds a port, and accepts no connection
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{silent.getsockname()[1]}")
        assert "no network" in refusal()


def test_a_cache_that_cannot_be_written(served, tmp_path):
    served.write_bytes(CONTENT)
    (tmp_path / "cache").write_text("a file, where a folder should be")
    assert "cannot be written" in refusal()


@pytest.mark.parametrize(("read", "run"), [(mbcpp.datasets.muloc, 3), (mbcpp.datasets.techtile, "EXP004")])
def test_an_unknown_run_is_refused_before_any_download(served, read, run):
    with pytest.raises(mbcpp.InputError, match="run"):
        read(run)
    assert not FILE.cached.parents[1].exists()


@pytest.mark.parametrize("run", [1, 2])
def test_muloc_agrees_with_a_separate_reader(run):
    links, truth = muloc_runs()[run]
    theirs = pd.read_csv(outside_data(f"muloc/run{run}.csv"), dtype={"carrier_hz": float})
    both = pd.merge_asof(theirs, links.to_frame(), on="time_s", by=["bs", "carrier_hz"], direction="nearest")
    # The two readers smooth the clock's drift differently. So they may differ by a part of the noise at rest, which
    # is 5 cm and 0.02 to 0.03 cycle. A drift that was left in would be up to 10 cm and a whole cycle.
    range_gap_m = both.range_m_x - both.range_m_y
    phase_gap_cycles = (both.phase_cycles_x - both.phase_cycles_y + 0.5) % 1 - 0.5
    assert np.percentile(np.abs(range_gap_m), 99) < 0.01
    assert np.percentile(np.abs(phase_gap_cycles), 99) < 0.06
    assert np.abs(phase_gap_cycles.groupby([both.bs, both.carrier_hz]).mean()).max() < 0.005
    assert_allclose(both[["x_m_x", "y_m_x"]], both[["x_m_y", "y_m_y"]], atol=1e-4)  # theirs have four decimals

    ends = outside_json("muloc/truth.json")[f"run{run}"]
    assert_allclose(truth[["x_m", "y_m"]].iloc[[0, -1]], [ends["start_m"], ends["end_m"]], atol=1e-4)


def test_techtile_has_the_stops_that_its_file_counts():
    recordings = [techtile(run) for run in (3, 5, 6, 7, 8, 9)]
    assert sum(len(truth) for _, truth in recordings) == 2269  # the file's attribute `valid_position_rows`
    for links, truth in recordings:
        assert len(np.unique(links.bs)) == 42
        assert np.array_equal(links.epochs, truth.epoch)
