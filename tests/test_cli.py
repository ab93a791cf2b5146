"""The commands, as a user runs them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli
from numpy.testing import assert_allclose

import mbcpp

STORED = ROOT / "tests" / "stored"


def test_bounds():
    printed = json.loads(cli("bounds", "factory_small", "--json").stdout)
    assert printed["peb_known_m"] == mbcpp.error_bounds(mbcpp.read_scenario("factory_small")).peb_known_m


def test_simulate_pipes_into_locate_as_in_memory():
    links = cli("simulate", STORED / "scenario_v1.toml", "--epochs", 20, "--seed", 3).stdout
    table = pd.read_csv(io.StringIO(cli("locate", "-", input=links).stdout))
    fixes = mbcpp.locate(mbcpp.simulate(mbcpp.read_scenario(STORED / "scenario_v1.toml"), 20, seed=3))
    assert (fixes.status == "fixed").any()
    # The files hold every digit, so only rounding errors may differ.
    assert_allclose(table[["x_m", "y_m", "std_m"]], np.c_[fixes.position_m, fixes.std_m], rtol=1e-12)


def test_measure_then_locate(tmp_path):
    assert cli("measure", STORED / "channels_v1.npz", "-o", tmp_path / "links.csv").returncode == 0
    assert cli("locate", tmp_path / "links.csv", "-o", tmp_path / "fixes.csv").stdout == ""
    assert pd.read_csv(tmp_path / "fixes.csv").status.tolist() == ["fixed"]


def test_map(tmp_path):
    assert "of the area meets 10 mm" in cli("map", "--out", tmp_path, "--points", 5, "--area=-20,-20,20,20").stdout
    assert len(pd.read_csv(tmp_path / "map.csv")) == 25
    for name in ("map.png", "cdf.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_plan():
    rows = json.loads(cli("plan", "--carriers", "3.5GHz,3600MHz,12e9", "--choose", 2, "--json").stdout)
    assert [row["rank"] for row in rows] == [1, 2, 3]
    assert rows[2]["carriers_hz"] == [3.5e9, 3.6e9]


def test_an_input_is_never_overwritten(tmp_path):
    original = (STORED / "links_v1.csv").read_bytes()
    (tmp_path / "links.csv").write_bytes(original)
    (tmp_path / "alias.csv").symlink_to(tmp_path / "links.csv")
    through_a_link = cli("locate", "links.csv", "-o", "alias.csv", cwd=tmp_path)
    with open(tmp_path / "links.csv") as stdin:
        through_stdin = cli("locate", "-", "-o", "links.csv", cwd=tmp_path, stdin=stdin)
    for done in (through_a_link, through_stdin):
        assert done.returncode == 2
        assert "overwrite an input" in done.stderr
    assert (tmp_path / "links.csv").read_bytes() == original


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bounds", "factory"], "Did you mean 'factory_"),
        (["locate", "absent.csv"], "cannot read absent.csv"),
        (["locate", STORED / "links_v1.csv", "--region", "a,b"], "--region must be numbers"),
        (["simulate", "--epochs", 10**12], "too many rows"),
        (["simulate", "-o", "absent/links.csv"], "cannot write"),
        (["measure", STORED / "links_v1.csv"], "neither an NPZ"),
        (["reproduce", "fig11"], "unknown figure"),
        (["map", "--points", 10**5], "too many grid points"),
        (["plan", "--carriers", "3.5,3.6"], "3.5GHz"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(arguments, message, tmp_path):
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not done.stdout
