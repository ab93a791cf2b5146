"""Prints the accuracy figures of the results page as Markdown tables. Every simulation uses seed 0.

Names on the command line choose among the tables.
"""

import sys
import time
import warnings

import curved
import imperfect
import moving
import numpy as np
import real_radio
from helpers import errors, outside_data, outside_json, reference_scenario, rms
from test_estimators import CASES, DEFAULT, HALL, SPATIAL
from test_recorded import solve

import mbcpp


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def reference_bounds():
    gaps, seconds = [], []
    mbcpp.error_bounds(DEFAULT)
    for case in outside_json("reference_bounds.json"):
        scenario = reference_scenario(case)
        start, bounds = time.perf_counter(), mbcpp.error_bounds(scenario)
        seconds.append(time.perf_counter() - start)
        gaps.append([abs(getattr(bounds, n) / case[n] - 1) for n in ("peb_delay_m", "peb_known_m", "peb_mixed_m")])
    delay, known, mixed = np.max(gaps, axis=0)
    yield f"{delay:.0e}", f"{known:.0e}", f"{mixed:.1%}", f"{max(seconds):.2f} s"


def stages():
    for name, (scenario, clock_bias_s) in (CASES | {"3-D at 0 dBm": (SPATIAL, None)}).items():
        links, bounds = mbcpp.simulate(scenario, 1000, clock_bias_s=clock_bias_s), mbcpp.error_bounds(scenario)
        limits = {"first_stage": bounds.peb_delay_m, "two_stage": bounds.peb_known_m, "auto": bounds.peb_known_m}
        ratios = [rms(errors(mbcpp.locate(links, method=m), scenario.ue_m)) / limit for m, limit in limits.items()]
        yield name, *(f"{ratio:.2f}" for ratio in ratios)


def misses():
    narrow = [mbcpp.default_scenario(layout_seed=seed).replace(bandwidth_hz=0.51e6) for seed in range(20)]
    cases = {f"{w:g} MHz": [DEFAULT.replace(bandwidth_hz=1e6 * w)] for w in (18.36, 2.64, 1.02, 0.51, 0.36, 0.24, 0.18)}
    cases |= {"0.51 MHz, layouts 0 to 19": narrow, "A BS 3 m away": [DEFAULT.replace(ue_m=DEFAULT.bs_m[2] + [3, 0])]}
    cases["3-D, 18 ceiling BSs"] = [HALL.replace(region_m=[[0, 0, 0], [120, 60, 8]])]
    for name, scenarios in cases.items():
        grid, methods = {"scenario": scenarios}, ["two_stage", "auto"]
        rows = mbcpp.sweep(DEFAULT, grid, methods=methods, n_trials=1000 // len(scenarios))
        paper, ours = (rows[rows.method == method] for method in methods)
        shares = paper.miss_rate, ours.miss_rate, ours.fix_rate, ours.wrong_fix_rate
        yield name, *(f"{share.mean():.1%}" for share in shares)


def trust():
    for n_bands in (1, 2):
        rows = mbcpp.sweep(DEFAULT.replace(bands=DEFAULT.bands[:n_bands]), {"tx_power_dbm": range(-20, 11)})
        can_tell = rows[(rows.failure_rate > 0.03) | (rows.failure_rate < 1e-9)]
        ratio = can_tell.reported_std_m / can_tell.rmse_m
        yield (
            n_bands,
            f"{rows.wrong_fix_rate.max():.1%}",
            f"{rows.fix_rate[rows.failure_rate < 1e-6].min():.1%}",
            f"{ratio.min():.2f} to {ratio.max():.2f}, at {len(ratio)} powers",
            f"{(rows.rmse_m / rows.peb_mixed_m)[rows.failure_rate > 0.03].min():.2f}",
        )


def faults():
    links = mbcpp.simulate(mbcpp.default_scenario(n_bs=8), 1600)
    faulty = np.arange(len(links)) % 16 == links.epoch % 16
    for name, column, size in [("A range 2 m long", "range_m", 2), ("A phase half a cycle off", "phase_cycles", 0.5)]:
        fixes = mbcpp.locate(links.replace(**{column: getattr(links, column) + size * faulty}))
        fixed, right = fixes.status == "fixed", errors(fixes, 0) < 2e-3
        yield name, *(f"{np.mean(share):.1%}" for share in (fixed & right, fixed & ~right, fixes.excluded != ""))


def _summary(fixes, error):
    fixed = fixes.status == "fixed"
    of_fixed = f"{1e3 * rms(error[fixed]):.3g} mm" if fixed.any() else ""
    sizes = (f"{size:.2g} m" if size > 0.1 else f"{1e3 * size:.2g} mm" for size in (np.median(error), error.max()))
    return f"{fixed.sum()} of {len(fixed)}", *sizes, of_fixed


def outside():
    for name, folder, options in [
        ("GEONET, two bands", "gnss_geonet_3km", {}),
        ("GEONET, 1575.42 MHz alone", "gnss_geonet_3km", {"keep": 1575.42e6}),
        ("The same, by Algorithm 1", "gnss_geonet_3km", {"keep": 1575.42e6, "method": "two_stage"}),
        ("MatRTKLIB", "gnss_matrtklib_1m", {}),
    ]:
        yield name, *_summary(*solve(folder, **options)[:2])
    for name, file, method in [
        ("Ray-traced, direct path alone", "line_of_sight", "auto"),
        ("Ray-traced, with reflections", "multipath", "auto"),
        ("The same, by the strongest path", "multipath", "single_path"),
    ]:
        path = outside_data(f"raytraced/{file}.npz")
        fixes = mbcpp.locate(mbcpp.measure(path, method=method))
        yield name, *_summary(fixes, errors(fixes, np.load(path)["true_ue_m"]))


SCORES = ["Fixed", "Fixed and wrong", "50%", "80%", "RMSE over `std_m`"]
warnings.simplefilter("ignore", mbcpp.InputWarning)
for rows, header in {
    reference_bounds: ["Delay-only", "Known-integer", "MICRB", "Longest time"],
    curved.against_simulation: ["Case", "`tail` over RMSE", "`curved` over RMSE", "Time over `tail`"],
    stages: ["Case", "First stage", "Algorithm 1", "Cell search"],
    misses: ["Case", "Algorithm 1 misses", "Cell search misses", "Fixed", "Fixed and wrong"],
    trust: ["Bands", "Fixed and wrong, at most", "Fixed, at least", "`std_m` over RMSE", "Least RMSE over MICRB"],
    faults: ["Fault", "Fixed and right", "Fixed and wrong", "A link was excluded"],
    real_radio.muloc: ["Calibrated on", "Located with", "Median", "Within 25 mm", "Fixed", "Median `std_m`"],
    real_radio.techtile: [
        "Run",
        "Stops",
        "Matched filter",
        "`locate`",
        "By amplitude",
        "`locate`",
        "Median",
        "Covered",
    ],
    outside: ["Data", "Fixed", "Median error", "Largest error", "RMS of the fixed"],
    imperfect.halls: ["Data", *SCORES],
    imperfect.narrow_halls: ["Data", "Fixed", "Fixed and wrong", "Within 30 mm", "50%", "95%", "Covered"],
    imperfect.networks: ["Hall", "Case", *SCORES],
    moving.trust_of_tracks: ["Case", "Runs", "Fixed", "Fixed and wrong", "RMSE over `std_m`", "Median"],
    moving.tracked_warehouse: ["Links", "Within 30 mm", "Fixed", "Wrong", "Smoothed", "Fixed", "Wrong"],
    moving.warehouse_from_other_starts: ["Within 30 mm", "Fixed", "Fixed and wrong"],
    moving.the_drive: ["Method", "Fixed", "Fixed and wrong", "Median"],
    moving.one_band_drive: ["Start", "`locate`", "`track`", "Smoothed", "Wrong fixes"],
    moving.tracked_muloc: ["Run", "Method", "Fixed", "Median at the start", "At the end", "Over `std_m`"],
    moving.tracked_techtile: ["Run", "Grid filter", "By amplitude", "`track`", "Smoothed", "Covered"],
    moving.smoothed_ranges: ["RMSE over the filter's", "RMSE over `std_m`"],
}.items():
    if rows.__name__ in sys.argv or len(sys.argv) == 1:
        table(header, rows())
