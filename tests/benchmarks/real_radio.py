"""The accuracy and the cost on the two real recordings. Techtile must be in the cache."""

import tracemalloc

import numpy as np
import recordings
from helpers import errors
from recordings import ROOM, MatchedFilter, locate_stops, muloc_calibration, muloc_ends, split_stops
from timing import best_of, report

import mbcpp
from mbcpp.base.display import length
from mbcpp.datasets.techtile_tables import TECHTILE_RUNS

EQUAL_CYCLES = 0.16  # the usual link's noise, for the trial in which no link is told apart by its amplitude


def muloc():
    for run, other in [(1, 2), (2, 1)]:
        links, true_m = muloc_ends(other)
        calibration = muloc_calibration(run)
        for source, name, table, corrections in [
            (f"Run {run}", "Delays alone", links.replace(phase_cycles=np.nan), calibration),
            (f"Run {run}", "3.5 GHz", links.select(links.carrier_hz < 4e9), calibration),
            (f"Run {run}", "Both bands", links, calibration),
            ("Its ends alone", "Both bands", links, muloc_calibration(run, only_ends=True)),
        ]:
            fixes = mbcpp.locate(table, calibration=corrections)
            error_m = errors(fixes, true_m)
            shares = (f"{np.mean(flags):.0%}" for flags in (error_m < 0.025, fixes.status == "fixed"))
            yield source, name, length(np.median(error_m), 2), *shares, length(np.median(fixes.std_m), 2)


def techtile():
    for run in TECHTILE_RUNS:
        links, truth = recordings.techtile(run)
        _, equal_m = locate_stops(links.replace(phase_std_cycles=EQUAL_CYCLES), truth)
        fixes, error_m = locate_stops(links, truth)
        assert not np.any(fixes.status == "fixed")
        plain_m, weighted_m = (MatchedFilter(links, truth, by_amplitude).errors() for by_amplitude in (False, True))
        shares = (f"{np.mean(of_method < 0.1):.0%}" for of_method in (plain_m, equal_m, weighted_m, error_m))
        covered = np.mean(error_m < 3 * fixes.std_m)
        yield run, len(error_m), *shares, length(np.median(error_m), 2), f"{covered:.1%}"


def _kept_and_peak_bytes(job):
    tracemalloc.start()
    _result = job()
    sizes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return sizes


def cost():
    for run in ("EXP009", "EXP005"):  # the shortest and the longest
        links, truth = recordings.techtile(run)
        calibration, others, _ = split_stops(links, truth)

        def locate(table=others, calibration=calibration):
            return mbcpp.locate(table, calibration=calibration, workers=1, **ROOM)

        ours, theirs = best_of(3, locate, MatchedFilter(links, truth).errors)
        n_stops = len(others.epochs)
        note = f"{1e3 * ours / n_stops:.1f} ms against {1e3 * theirs / n_stops:.1f} ms a stop, with the learning"
        report(f"Techtile, {n_stops} stops: times the matched filter", ours / theirs, at_most=5, note=note)

    few = others.select(others.epoch < others.epochs[n_stops // 8])
    many_kept, many_peak = _kept_and_peak_bytes(locate)
    few_kept, few_peak = _kept_and_peak_bytes(lambda: locate(few))
    note = f"{many_peak / 1e6:.0f} MB against {few_peak / 1e6:.0f} MB, with the results"
    report("Eight times the stops: times the memory", many_peak / few_peak, at_most=2, note=note)
    report("The same, less what the results keep", (many_peak - many_kept) / (few_peak - few_kept), at_most=2)
