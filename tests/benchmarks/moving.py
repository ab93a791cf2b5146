"""The accuracy of tracking. The simulated runs have seeds from 6000 up, which were not used in its design."""

from functools import partial
from itertools import product

import numpy as np
import recordings
import tracks
from cases import drive, warehouse, weak_walk
from helpers import errors, rms
from tracks import is_wrong

import mbcpp
from mbcpp.base.display import length
from mbcpp.base.threads import in_threads
from mbcpp.datasets.techtile_tables import TECHTILE_RUNS


def _weak_walk(seed, layout_seed=None):
    _, links, path_m = weak_walk(layout_seed or seed, seed, sharp=layout_seed is None and seed % 2)
    return links, path_m[links.epochs]


def trust_of_tracks():
    one_band = {"carriers": (3.5e9,)}
    stale = tracks.stale_from_the_start
    for name, case, n_runs, smooth in [
        ("At rest, with constant errors", tracks.at_rest, 24, False),
        ("A walk with the same errors", tracks.walk_with_constant_errors, 200, False),
        ("The same, with a small jump", tracks.with_a_jump, 24, False),
        ("One of five BSs steps", tracks.with_a_step, 24, False),
        ("The same on one band", partial(tracks.with_a_step, **one_band), 24, False),
        ("The same on two bands, at rest", partial(tracks.with_a_step, rests=True), 24, False),
        ("Three of eight paths get longer", tracks.with_detours, 24, False),
        ("The same on one band", partial(tracks.with_detours, **one_band), 24, False),
        ("One of six BSs is stale from the start, on one band", partial(stale, n_stale=1, n_bs=6), 24, False),
        ("Two of six", partial(stale, n_stale=2, n_bs=6), 100, False),
        ("The same, smoothed", partial(stale, n_stale=2, n_bs=6), 100, True),
        ("Three of six", partial(stale, n_stale=3, n_bs=6), 24, False),
        ("Three of eight, on two bands", partial(stale, n_stale=3, n_bs=8, carriers=tracks.TWO_BANDS), 24, False),
        ("Six BSs in turn, 0.07 ppm", tracks.in_turn, 24, False),
        ("The same, 20 ppm", partial(tracks.in_turn, offset_ppm=20), 24, False),
        ("72 carriers", tracks.channel_sounding, 4, False),
        ("Weak walks, default layout", partial(_weak_walk, layout_seed=90), 10, False),
        ("The same, smoothed", partial(_weak_walk, layout_seed=90), 10, True),
        ("Weak walks, other layouts", _weak_walk, 200, False),
    ]:

        def one(seed, case=case, smooth=smooth):
            links, truth_m = case(seed)
            fixes = mbcpp.track(links, smooth=smooth)
            return fixes.status == "fixed", is_wrong(fixes, truth_m), errors(fixes, truth_m), fixes.std_m

        runs = in_threads(one, list(range(6000, 6000 + n_runs)), None)
        fixed, wrong, error_m, std_m = map(np.concatenate, zip(*runs, strict=True))
        honesty = f"{rms(error_m[fixed]) / rms(std_m[fixed]):.2f}" if fixed.any() else ""
        yield (
            name,
            n_runs,
            f"{fixed.mean():.1%}",
            f"{wrong.sum()} of {fixed.sum()}",
            honesty,
            length(np.median(error_m), 2),
        )


def _backwards(links, truth_m):
    return links.replace(epoch=links.epoch.max() - links.epoch), truth_m[::-1]


def tracked_warehouse():
    for name, links_of in [
        ("3.5 and 3.8 GHz, 20 MHz", ([3.5, 3.8], 20)),
        ("3.5 GHz, 100 MHz", ([3.5], 100)),
        ("Six BSs, 3.5 and 3.8 GHz, 100 MHz", ([3.5, 3.8], 100, 6)),
        ("3.8 GHz, 50 MHz", ([3.8], 50)),
        ("3.5 and 7.1 GHz, 40 MHz", ([3.5, 7.1], 40)),
        ("3.8 and 7.1 GHz, 30 MHz", ([3.8, 7.1], 30)),
    ]:
        links, truth_m = warehouse(*links_of)
        yield name, *_scores_in_the_warehouse(links, truth_m)
        yield "The same, backwards", *_scores_in_the_warehouse(*_backwards(links, truth_m))
    for name, links_of in [("Stop and go, 20 MHz", ([3.5, 3.8], 20, 12)), ("The same, six BSs", ([3.5, 3.8], 100, 6))]:
        yield name, *_scores_in_the_warehouse(*warehouse(*links_of, tracks.stop_and_go(3000)))
    links, truth_m = warehouse([3.5, 3.8], 20)
    for name, first_epoch in [("Two BSs restart, 20 MHz", 80), ("They are stale from the start", 0)]:
        yield name, *_scores_in_the_warehouse(tracks.with_restarts(links, 3000, first_epoch), truth_m)


def _scores_in_the_warehouse(links, truth_m):
    def one(smooth):
        fixes = mbcpp.track(links.replace(time_s=0.1 * links.epoch), height_m=1.5, smooth=smooth)
        shares = (f"{np.mean(flags):.1%}" for flags in (errors(fixes, truth_m) < 0.03, fixes.status == "fixed"))
        return *shares, is_wrong(fixes, truth_m).sum()

    forward, smoothed = in_threads(one, [False, True], None)
    return *forward, *smoothed


def warehouse_from_other_starts():
    """A single round can hinge on one close call between two peaks, so this one is entered at twelve places."""
    links, truth_m = warehouse([3.5, 3.8], 20)
    rounds = [(links, truth_m), _backwards(links, truth_m)]

    def one(run):
        (links, truth_m), start = run
        part = links.select(links.epoch >= start)
        fixes = mbcpp.track(part.replace(time_s=0.1 * part.epoch), height_m=1.5)
        return errors(fixes, truth_m[start:]) < 0.03, fixes.status == "fixed", is_wrong(fixes, truth_m[start:])

    runs = in_threads(one, list(product(rounds, range(10, 130, 20))), None)
    is_near, fixed, wrong = map(np.concatenate, zip(*runs, strict=True))
    yield f"{is_near.mean():.1%}", f"{fixed.mean():.1%}", f"{wrong.sum()} of {fixed.sum()}"


def _wrong_on_the_drive(fixes, truth_m):
    return np.sum((fixes.status == "fixed") & (errors(fixes, truth_m) > 0.15))


_SOLVERS = {"`locate`": mbcpp.locate, "`track`": mbcpp.track, "`track`, smoothed": partial(mbcpp.track, smooth=True)}


def the_drive():
    links, truth_m, options = drive()
    for name, solver in _SOLVERS.items():
        fixes = solver(links, **options)
        median = length(np.median(errors(fixes, truth_m)), 2)
        yield name, f"{np.mean(fixes.status == 'fixed'):.1%}", _wrong_on_the_drive(fixes, truth_m), median


def one_band_drive():
    links, truth_m, options = drive()

    def one(start):
        part = links.select((links.carrier_hz == 1575.42e6) & (links.epoch >= start))
        results = [solver(part, **options) for solver in _SOLVERS.values()]
        medians = (length(np.median(errors(fixes, truth_m[start:])), 2) for fixes in results)
        return f"{start} s", *medians, sum(_wrong_on_the_drive(fixes, truth_m[start:]) for fixes in results)

    yield from in_threads(one, list(range(0, 150, 15)), None)


def tracked_muloc():
    for run, (links, truth) in recordings.muloc_runs().items():
        calibration = recordings.muloc_calibration(3 - run)
        for smooth in (False, True):
            fixes = mbcpp.track(links, calibration=calibration, smooth=smooth)
            error_m = np.linalg.norm(fixes.position_m[truth.epoch] - truth[["x_m", "y_m"]].to_numpy(), axis=1)
            ends = (length(size, 2) for size in np.median(error_m.reshape(2, -1), axis=1))
            stds = np.median((error_m / fixes.std_m[truth.epoch]).reshape(2, -1), axis=1).max()
            yield (
                run,
                "Smoothed" if smooth else "Forward",
                f"{np.mean(fixes.status == 'fixed'):.1%}",
                *ends,
                f"{stds:.1f}",
            )


def tracked_techtile():
    def one(run):
        links, truth = recordings.techtile(run)
        calibration, _, true_m = recordings.split_stops(links, truth)
        options = {"calibration": calibration, "interval_s": 1, **recordings.ROOM}
        results = [mbcpp.track(links, smooth=smooth, **options) for smooth in (False, True)]
        scored = truth.epoch.to_numpy() % 4 != 0
        errors_m = [recordings.MatchedFilter(links, truth, weighs).tracked_errors() for weighs in (False, True)]
        errors_m += [np.linalg.norm(fixes.position_m[scored, :2] - true_m, axis=1) for fixes in results]
        covered = np.mean(errors_m[2] < 3 * results[0].std_m[scored])
        return run, *(f"{np.mean(error_m < 0.1):.0%}" for error_m in errors_m), f"{covered:.0%}"

    yield from in_threads(one, list(TECHTILE_RUNS), None)


def smoothed_ranges():
    forward_m, smoothed_m, std_m = [], [], []
    for seed in range(6000, 6024):
        links, truth_m = tracks.ranges_alone(seed)
        smoothed = mbcpp.track(links, smooth=True)
        forward_m.append(errors(mbcpp.track(links), truth_m))
        smoothed_m.append(errors(smoothed, truth_m))
        std_m.append(smoothed.std_m)
    yield f"{rms(smoothed_m) / rms(forward_m):.2f}", f"{rms(smoothed_m) / rms(std_m):.2f}"
