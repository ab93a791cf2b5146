"""What several test files share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mbcpp

ROOT = Path(__file__).parents[1]
MBCPP = str(Path(sys.executable).with_name("mbcpp"))


def unavailable(what):
    """Skip for lack of something, unless this is CI, which must have everything."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(what)


def outside_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        unavailable(f"the outside data set {name} is not in ../shared/data")
    return path


def outside_json(name):
    return json.loads(outside_data(name).read_text())


def reference_scenario(case):
    """One case of reference_bounds.json."""
    options = {name: case[name] for name in ("assignment", "phase_offset", "bs_clock_std_s")}
    return mbcpp.Scenario(case["bs_m"], case["ue_m"], [mbcpp.Band(**band) for band in case["bands"]], **options)


def cli(*arguments, **options):
    return subprocess.run(
        [MBCPP, *map(str, arguments)], capture_output=True, text=True, timeout=300, check=False, **options
    )


def errors(fixes, truth):
    return np.linalg.norm(fixes.position_m - truth, axis=1)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
