"""What several test files share."""

import io
import json
import os
import subprocess
import sys
import warnings
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings, strategies as st

import mbcpp

ROOT = Path(__file__).parents[1]
Score = namedtuple("Score", "fixed wrong p50 p80 honesty")
MBCPP = str(Path(sys.executable).with_name("mbcpp"))


# Hypothesis mixes the constants of whichever modules are loaded into its integers, so those differ from run to run.
SEEDS = st.binary(min_size=13, max_size=13).map(lambda drawn: int.from_bytes(drawn, "big") % 10**4)


def examples(count):
    """Of a property that is slow to check: all under `make test ALL=1`, and otherwise a third."""
    return count if os.environ.get("ALL") else -(-count // 3)


def on_seeds(count):
    """The settings of a slow property of `SEEDS`. A smaller seed is no simpler, so one that fails is not shrunk."""
    return settings(max_examples=examples(count), phases=[Phase.explicit, Phase.generate])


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


def score(fixes, truth, wrong_m=0.03, dims=2):
    """The shares that are fixed and that are fixed and wrong, the error's percentiles, and its RMSE over `std_m`."""
    gap = fixes.position_m - truth
    fixed = fixes.status == "fixed"
    error = np.nan_to_num(np.linalg.norm(gap[:, :dims], axis=1), nan=1e9)
    honesty = rms(np.linalg.norm(gap[fixed], axis=1)) / rms(fixes.std_m[fixed]) if fixed.any() else np.nan
    return Score(fixed.mean(), np.mean(fixed & (error > wrong_m)), *np.percentile(error, [50, 80]), honesty)


def fixed_errors(fixes, truth, least_share):
    """The errors of the fixed epochs, and their `std_m`. At least this share must be fixed, so a check can fail."""
    fixed = fixes.status == "fixed"
    assert least_share > 0 and fixed.mean() >= least_share
    return errors(fixes, truth)[fixed], fixes.std_m[fixed]


def assert_not_fixed_but_honest(fixes, truth):
    assert not np.any(fixes.status == "fixed")
    assert np.mean(errors(fixes, truth) < 4 * fixes.std_m) >= 15 / 16  # Chebyshev's bound, for any distribution


def with_warnings(function, *arguments, **options):
    """The result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=mbcpp.InputWarning) as caught:
        return function(*arguments, **options), "\n".join(str(warning.message) for warning in caught)


def read(content, **options):
    """Measurements from a file with this text, these bytes or this table."""
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    return mbcpp.read_measurements(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)
