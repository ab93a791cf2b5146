"""Calibrating and locating on the two real recordings."""

import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import MBCPP, ROOT, cli, errors, with_warnings
from recordings import MatchedFilter, locate_stops, muloc_calibration, muloc_ends, muloc_in_reach, techtile

import mbcpp

MULOC_MEDIAN_M = 0.01  # twice the 4.7 mm that the authors report, who calibrate by hand and smooth over time


@pytest.mark.slow
@pytest.mark.parametrize(("calibrated_on", "located"), [(1, 2), (2, 1)])
def test_muloc_with_more_than_its_ends(calibrated_on, located):
    links, true_m = muloc_ends(located, every=8)
    fixes, _ = with_warnings(mbcpp.locate, links, calibration=muloc_calibration(calibrated_on))
    error_m = errors(fixes, true_m)
    assert np.median(error_m) <= MULOC_MEDIAN_M
    assert np.all(error_m < 4 * fixes.std_m)


@pytest.mark.parametrize("stated_cycles", [None, 0.02])
def test_techtile_does_no_worse_than_the_matched_filter(stated_cycles):
    links, truth = techtile("EXP006")
    baseline_m = MatchedFilter(links, truth, by_amplitude=stated_cycles is None).errors()
    fixes, error_m = locate_stops(links.replace(phase_std_cycles=stated_cycles or links.phase_std_cycles), truth)
    assert np.mean(error_m < 0.1) >= np.mean(baseline_m < 0.1)
    assert not np.any(fixes.status == "fixed")
    assert np.mean(error_m < 3 * fixes.std_m) > 8 / 9  # Chebyshev's bound, for any distribution
    assert fixes.std_m.max() < np.hypot(8, 4)


def run_page(flag):
    command = [Path(MBCPP).with_name("nbdev-test"), "nbs/real_radio.ipynb", "--flags", flag]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_the_page_on_muloc():
    with muloc_in_reach():
        run_page("muloc")


def test_the_page_on_techtile():
    techtile("EXP006")
    run_page("techtile")


def run_example(folder, *arguments):
    """The errors that the printed commands leave, in the epochs that have a truth."""
    done = cli("example", *arguments, "--out", folder)
    assert done.returncode == 0, done.stderr
    truth = pd.read_csv(folder / "truth.csv")[::4]
    links = pd.read_csv(folder / "links.csv")
    links[links.epoch.isin(truth.epoch)].to_csv(folder / "links.csv", index=False)  # the other epochs only cost time
    for line in done.stdout.splitlines():
        program, *words = shlex.split(line)
        step = cli(*words)
        assert program == "mbcpp" and step.returncode == 0, step.stderr
    both = truth.merge(pd.read_csv(folder / "fixes.csv"), on="epoch")
    return np.hypot(both.x_m_x - both.x_m_y, both.y_m_x - both.y_m_y)


@pytest.mark.slow
def test_the_example_of_muloc(tmp_path):
    with muloc_in_reach():
        assert np.median(run_example(tmp_path / "my data", "muloc")) <= MULOC_MEDIAN_M


@pytest.mark.slow
def test_the_example_of_techtile(tmp_path):
    techtile("EXP006")
    assert np.median(run_example(tmp_path, "techtile", "--run", "EXP006")) < 0.1  # most stops are on the right peak
