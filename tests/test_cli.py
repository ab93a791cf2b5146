"""The commands, as a user runs them."""

import io
import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mbcpp
from mbcpp.app.cli import app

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


def test_bad_input_exits_with_2_and_a_message(tmp_path):
    done = cli("locate", "absent.csv", cwd=tmp_path)
    assert done.returncode == 2
    assert "cannot read absent.csv" in done.stderr
    assert "Traceback" not in done.stderr
    assert not done.stdout


LINKS = str(STORED / "links_v1.csv")
HALL = str(STORED / "hall_links_v1.csv")
REFUSALS = [
    (["bounds", "factory"], "Did you mean 'factory_"),
    (["bounds", "--method", "curvy"], "Did you mean 'curved'"),
    (["bounds", "--trials", "1000000000000"], "--trials is"),
    (["simulate", "--epochs", "1000000000000"], "too many rows"),
    (["simulate", "-o", "absent/links.csv"], "cannot write"),
    (["measure", LINKS], "neither an NPZ"),
    (["measure", str(STORED / "channels_v1.npz"), "-o", "absent/links.csv"], "cannot write"),
    (["locate", LINKS, "--region", "a,b"], "--region must be numbers"),
    (["locate", LINKS, "-o", "absent/fixes.csv"], "cannot write"),
    (["locate", LINKS, "-o", "fixes.xlsx"], "name it .csv"),
    (["locate", LINKS, "--plot", "absent/fixes.png"], "cannot write"),
    (["locate", LINKS, "--links-out", "."], "it is a folder"),
    (["locate", LINKS, "--max-failure-rate", "2"], "max_failure_rate"),
    (["locate", LINKS, "--method", "two_stage", "--n-iter", "0"], "n_iter"),
    (["locate", LINKS, "--calibration", str(STORED / "calibration_v1.csv")], "calibration"),
    (["locate", LINKS, "--reference", LINKS], "and its position"),
    (["locate", "two_bss.csv"], "too few"),
    (["track", "two_bss.csv", "--interval-s", "1"], "too few"),
    (["track", "untimed.csv"], "--interval-s"),
    (["track", "untimed.csv", "--interval-s", "-1"], "interval_s"),
    (["track", "untimed.csv", "--interval-s", "1", "--acceleration-std-m-s2", "-1"], "acceleration"),
    (["calibrate", "untimed.csv"], "from 2 devices"),
    (["calibrate", HALL, "--known", "absent.csv"], "cannot read"),
    (["calibrate", HALL, "-o", "absent/calibration.csv"], "cannot write"),
    (["reproduce", "fig11"], "unknown figure"),
    (["reproduce", "fig5", "--bands", "n78"], "needs two or more"),
    (["map", "--points", "100000"], "too many grid points"),
    (["plan", "--carriers", "3.5,3.6"], "3.5GHz"),
    (["plan", "--carriers", "n78,n780"], "no NR band"),
    (["plan", "--carriers", "n78,n41", "--plot", "plan.doc"], "--plot must name"),
    (["example", "walk", "--run", "2"], "is simulated"),
]
TRY_EACH = """
import json, sys
from numba.core import event
from typer.testing import CliRunner
from mbcpp.app.cli import app

class Stop(event.Listener):
    def on_start(self, _):
        raise RuntimeError("began to compile")
    def on_end(self, _):
        pass

event.register("numba:compile", Stop())
print(json.dumps([repr(CliRunner().invoke(app, words).exception) for words in json.load(sys.stdin)]))
"""


def test_a_refusal_comes_before_any_compiling(tmp_path):
    links = mbcpp.simulate(mbcpp.default_scenario(), 2)
    mbcpp.write_csv(links, tmp_path / "untimed.csv")
    mbcpp.write_csv(links.select(links.bs < 2), tmp_path / "two_bss.csv")
    commands = [words for words, _ in REFUSALS] + [["locate", "untimed.csv"]]
    done = subprocess.run(
        [sys.executable, "-c", TRY_EACH],
        input=json.dumps(commands),
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    *refusals, sound = json.loads(done.stdout)
    assert "began to compile" in sound
    wrong = [
        (words, error)
        for (words, message), error in zip(REFUSALS, refusals, strict=True)
        if not error.startswith("InputError") or message not in error
    ]
    assert not wrong


def run_printed_commands(name, folder):
    """The fixes of an example, and their errors."""
    runner = CliRunner()
    printed = runner.invoke(app, ["example", name, "--out", str(folder)], catch_exceptions=False).stdout
    for line in printed.splitlines():
        program, *words = shlex.split(line)
        assert program == "mbcpp"
        assert runner.invoke(app, words, catch_exceptions=False).exit_code == 0
    fixes = pd.read_csv(folder / "fixes.csv")
    truth = pd.read_csv(folder / "truth.csv")
    return fixes, np.hypot(fixes.x_m - truth.x_m, fixes.y_m - truth.y_m)


@pytest.mark.parametrize("name", ["hall", "walk"])
def test_a_simulated_example_fixes_in_silence(name, tmp_path):
    fixes, error_m = run_printed_commands(name, tmp_path / "my data")
    fixed = fixes.status == "fixed"
    assert fixed.mean() > 0.9
    assert error_m[fixed].max() < 0.02  # a quarter of a wavelength, so no integer is wrong


def test_a_plan_gives_a_plot_and_a_scenario_for_a_map(tmp_path):
    files = ["--plot", str(tmp_path / "plan.svg"), "--scenario-out", str(tmp_path / "best.toml")]
    printed = CliRunner().invoke(app, ["plan", "--carriers", "n41,n78,n258", "--rank-by", "least_power", *files]).stdout
    assert "792 x 120 kHz" in printed
    assert "direct paths and no echoes" in printed
    assert b"<svg" in (tmp_path / "plan.svg").read_bytes()
    assert 0.005 < mbcpp.error_bounds(mbcpp.read_scenario(tmp_path / "best.toml")).peb_mixed_m < 0.0105  # just enough
