"""`locate`, `track` and `Tracker` name the same mistakes, and fix nothing wrongly under them."""

from collections import namedtuple
from functools import cache
from unittest import mock

import numpy as np
import pytest
from cases import EIGHT_M, circle, in_a_poor_network, links_at
from helpers import errors, fixed_errors, with_warnings

import mbcpp
from mbcpp.tracking import watching

INTERVAL_S = 0.05
PATH_M = circle(60)
REFERENCE_M = np.array([12.0, 9])
Live = namedtuple("Live", "position_m std_m status")


def on_site(n_bs, places_m, seed=0):
    return links_at(EIGHT_M[:n_bs], places_m, (3.5e9, 3.8e9), (0.1, 0.01), seed=seed)


def unsynchronised(links):
    return in_a_poor_network(links, 0, 1e-9, 1)


@cache
def calibration_of(n_bs):
    places_m = np.random.default_rng(0).uniform([2, 2], [38, 28], (60, 2))
    links = unsynchronised(on_site(n_bs, places_m, seed=1))
    return mbcpp.calibrate(links, known=dict(enumerate(places_m[:6])), bs_position_std_m=0.001)


def with_step(links, where):
    return links.replace(phase_cycles=links.phase_cycles + np.where(where, 0.3, 0))


def flipped(n_bs):
    links = on_site(n_bs, PATH_M)
    return links.replace(phase_cycles=-links.phase_cycles), {}, "opposite sign"


def swapped(n_bs):
    links = on_site(n_bs, PATH_M)
    return links.replace(bs_m=EIGHT_M[[1, 0, *range(2, 8)]][links.bs]), {}, "BS 0 and BS 1 swapped"


def misplaced_reference(n_bs):
    unit = on_site(n_bs, np.tile(REFERENCE_M, (len(PATH_M), 1)), seed=2)
    options = {"reference": unit, "reference_position_m": REFERENCE_M + [3, 0]}
    return on_site(n_bs, PATH_M), options, "reference position"


def misplaced_reference_with_cable_delays(n_bs):
    links, options, cause = misplaced_reference(n_bs)
    options["reference"] = in_a_poor_network(options["reference"], 0, 1e-8, 1)
    return in_a_poor_network(links, 0, 1e-8, 1), options, cause


def one_stale_bs(n_bs):
    links = unsynchronised(on_site(n_bs, PATH_M))
    return with_step(links, links.bs == 2), {"calibration": calibration_of(n_bs)}, "BS 2"


def all_stale(n_bs):
    links = in_a_poor_network(unsynchronised(on_site(n_bs, PATH_M)), 0, 0, 1, seed=3)
    return links, {"calibration": calibration_of(n_bs)}, "stale"


def run_live(links, **options):
    """The results of a `Tracker`, and the warnings of the epochs that gave any."""
    tracker = mbcpp.Tracker(interval_s=INTERVAL_S, **options)
    results = []
    said = {}
    for e in links.epochs:
        fixes, text = with_warnings(tracker.update, links.select(links.epoch == e))
        results.append(fixes)
        if text:
            said[e] = text
    return Live(*(np.concatenate([getattr(fixes, name) for fixes in results]) for name in Live._fields)), said


def count_wrong(fixes, truth_m):
    """Wrong integers move a position by a good part of the 8 cm wavelength, and noise by five `std_m` never."""
    error_m = errors(fixes, truth_m)
    return np.sum((fixes.status == "fixed") & (error_m > 0.02) & (error_m > 5 * fixes.std_m))


@pytest.mark.parametrize("n_bs", [5, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "mistake",
    [
        flipped,
        pytest.param(swapped, marks=pytest.mark.slow),
        pytest.param(misplaced_reference, marks=pytest.mark.slow),
        pytest.param(one_stale_bs, marks=pytest.mark.slow),
        pytest.param(misplaced_reference_with_cable_delays, marks=pytest.mark.slow),
        pytest.param(all_stale, marks=pytest.mark.slow),
    ],
)
def test_all_three_name_the_cause(mistake, n_bs):
    links, options, cause = mistake(n_bs)
    located, said_by_locate = with_warnings(mbcpp.locate, links, **options)
    tracked, said_by_track = with_warnings(mbcpp.track, links, interval_s=INTERVAL_S, **options)
    live, said_live = run_live(links, **options)
    assert cause in said_by_locate
    assert cause in said_by_track
    (naming_epoch,) = [e for e, text in said_live.items() if cause in text]
    assert naming_epoch < 50
    for fixes in (located, tracked, live):
        assert np.isfinite(fixes.position_m).all()
        assert count_wrong(fixes, PATH_M) == 0


@pytest.mark.parametrize("n_bs", [5, 8])
def test_the_same_tables_without_the_mistake_fix_in_silence(n_bs):
    links = unsynchronised(on_site(n_bs, PATH_M))
    unit = unsynchronised(on_site(n_bs, np.tile(REFERENCE_M, (len(PATH_M), 1)), seed=2))
    for options in ({"calibration": calibration_of(n_bs)}, {"reference": unit, "reference_position_m": REFERENCE_M}):
        live, said = run_live(links, **options)
        assert not said
        for fixes in (live, mbcpp.track(links, interval_s=INTERVAL_S, **options)):
            error_m, std_m = fixed_errors(fixes, PATH_M, least_share=0.9)  # a lock may take some epochs
            assert np.all(error_m < 4 * std_m)


def test_weak_phases_with_a_right_reference_are_no_mistake():
    links = links_at(EIGHT_M[:6], PATH_M, (3.5e9,), (0.1, 0.01), n_blocked=1)
    unit = links_at(EIGHT_M[:6], np.tile(REFERENCE_M, (len(PATH_M), 1)), (3.5e9,), (0.1, 0.01), seed=2)
    options = {"reference": unit, "reference_position_m": REFERENCE_M}
    assert "check the reference position" in with_warnings(mbcpp.locate, links, **options)[1]
    fixes = mbcpp.track(links, interval_s=INTERVAL_S, **options)
    error_m, std_m = fixed_errors(fixes, PATH_M, least_share=2 / 3)  # a lock may take a second
    assert np.all(error_m < 4 * std_m)


def test_a_troubled_track_with_hardly_any_ranges_goes_on():
    links = on_site(8, PATH_M)
    links = links.replace(range_m=np.where((links.epoch == 0) | (links.bs == 0), links.range_m, np.nan))
    live, _ = run_live(with_step(links, links.bs == 3))
    assert len(live.status) == len(PATH_M) and "failed" not in live.status


@pytest.mark.parametrize("restarted", [[2], pytest.param(range(8), marks=pytest.mark.slow)])
def test_a_calibration_that_goes_stale_in_a_live_run(restarted):
    path_m = circle(150)
    links = unsynchronised(on_site(8, path_m))
    steps = np.random.default_rng(0).uniform(0.2, 0.8, (8, 2))[links.bs, np.tile([0, 1], len(links) // 2)]
    is_stale = np.isin(links.bs, restarted) & (links.epoch >= 90)
    links = links.replace(phase_cycles=links.phase_cycles + np.where(is_stale, steps, 0))
    live, said = run_live(links, calibration=calibration_of(8))
    ((epoch, text),) = said.items()
    assert 90 < epoch < 140 and "stale" in text
    assert np.all(live.status[10:90] == "fixed")
    assert count_wrong(live, path_m) == 0


def test_a_live_run_recovers_when_the_mistake_ends():
    path_m = circle(120)
    links = on_site(8, path_m)
    live, said = run_live(links.replace(phase_cycles=np.where(links.epoch < 50, -1, 1) * links.phase_cycles))
    assert len(said) == 1
    assert not np.any(live.status[:50] == "fixed")
    assert np.all(live.status[-20:] == "fixed")  # 50 epochs after the change
    assert count_wrong(live, path_m) == 0


SQUARE_M = np.array([[0, 0], [40, 0], [40, 30], [0, 30.0]])


def tracked_both_ways(links):
    """The statuses and the warnings of `track`, and those of a `Tracker`."""
    fixes, said = with_warnings(mbcpp.track, links, interval_s=INTERVAL_S)
    yield fixes.status, said
    live, said_by_epoch = run_live(links)
    yield live.status, "".join(said_by_epoch.values())


def test_a_walk_through_the_centre_is_not_taken_for_normalised_delays():
    links = links_at(SQUARE_M, [17, 15] + np.outer(np.arange(80), [0.06, 0]), (3.5e9, 3.8e9), (0.1, 0.01))
    mean_m = np.bincount(links.epoch, links.range_m) / np.bincount(links.epoch)
    for status, said in tracked_both_ways(links.replace(range_m=links.range_m - mean_m[links.epoch])):
        assert "normalize_delays" not in said
        assert np.all(status[10:] == "fixed")


def test_a_track_on_normalised_delays_is_never_fixed():
    links = links_at(SQUARE_M, np.tile([20, 15], (12, 1)), (3.5e9, 3.8e9), (0.1, 0.01))
    rng = np.random.default_rng(0)
    zeros = links.replace(range_m=rng.normal(0, 0.1, len(links)), phase_cycles=rng.normal(0, 0.01, len(links)))
    for status, said in tracked_both_ways(zeros):
        assert "normalize_delays" in said
        assert "fixed" not in status


@pytest.mark.parametrize(("first_stepped_epoch", "n_opinions"), [(35, 0), (15, 1)])
def test_a_locked_track_asks_for_an_opinion_only_if_a_bs_is_mostly_out(first_stepped_epoch, n_opinions):
    links = on_site(8, PATH_M)
    has_stepped = (links.bs == 2) & (links.epoch >= first_stepped_epoch)
    links = links.replace(phase_cycles=links.phase_cycles + np.where(has_stepped, 0.3, 0))
    with mock.patch.object(watching, "_second_opinion", wraps=watching._second_opinion) as asked:
        _, said = with_warnings(mbcpp.track, links, interval_s=INTERVAL_S)
    assert asked.call_count == n_opinions
    assert "BS 2 " in said
