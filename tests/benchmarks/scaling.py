"""Cores, length, memory, start-up and the waveform."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from baselines import dense_esprit
from timing import best_of, report

import mbcpp

MBCPP = str(Path(sys.executable).with_name("mbcpp"))


def two_cores():
    links = mbcpp.simulate(mbcpp.default_scenario(), 50_000)
    grid = {"tx_power_dbm": np.linspace(-8, 7, 16)}
    for name, work in [
        ("`locate`", lambda workers: mbcpp.locate(links, workers=workers).position_m),
        ("`sweep`", lambda workers: mbcpp.sweep(mbcpp.default_scenario(), grid, workers=workers).rmse_m),
    ]:
        assert np.array_equal(work(1), work(2))
        one, two = best_of(7, lambda work=work: work(1), lambda work=work: work(2))
        report(f"{name} on two cores: times faster than on one", one / two, at_least=1.7, note="identical results")


def length():
    short, long = (mbcpp.simulate(mbcpp.default_scenario(), n) for n in (10_000, 100_000))
    # The short job is timed ten times in a row, so that both timings are equally exposed to a busy machine.
    a, b = best_of(
        5, lambda: [mbcpp.locate(short, workers=1) for _ in range(10)], lambda: mbcpp.locate(long, workers=1)
    )
    report("Ten times the epochs: times the time", 10 * b / a, at_most=11)


def _run(*arguments, **environment):
    """The seconds and the peak memory in GB of one command."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [MBCPP, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def commands():
    """Run this first: a child's peak memory is never less than its parent's."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/links.csv"
        _run("simulate", "-o", path)
        report(
            "The first `mbcpp locate`, which compiles: seconds",
            _run("locate", path, NUMBA_CACHE_DIR=folder)[0],
            at_most=60,
        )
        _run("simulate", "--epochs", "100000", "-o", path)
        report(
            "`mbcpp locate` on a CSV of 100,000 epochs of 12 links: peak GB",
            _run("locate", path, NUMBA_CACHE_DIR=folder)[1],
            at_most=1,
        )
    report("`mbcpp bounds`: seconds", min(_run("bounds")[0] for _ in range(4)), at_most=2)
    report("`mbcpp --help`: seconds", min(_run("--help")[0] for _ in range(3)), at_most=0.5)
    with tempfile.TemporaryDirectory() as folder:
        report("`mbcpp map`, 50 by 50: seconds", _run("map", "--out", folder)[0], at_most=60)


def esprit():
    scenario = mbcpp.default_scenario().replace(tx_power_dbm=10)
    y = mbcpp.simulate_channels(scenario, 100, clock_bias_s=0, echo_delays_s=[100e-9], echo_powers_db=[-6]).response[
        :, 2
    ]
    fast, dense = (
        lambda: mbcpp.estimate_paths(y, 30e3, n_paths=2, refine=False),
        lambda: [dense_esprit(row, 2) for row in y],
    )
    paths = fast()
    gap = np.max(np.abs(paths.delay_s - np.array(dense()) / 30e3) / paths.delay_std_s)
    assert gap < 0.1
    ours, theirs = best_of(2, fast, dense)
    note = f"{10 * theirs:.0f} ms against {10 * ours:.2f} ms; delays within {gap:.0e} standard deviations"
    report("ESPRIT, 612 subcarriers, two paths: times faster than a dense SVD", theirs / ours, at_least=50, note=note)
