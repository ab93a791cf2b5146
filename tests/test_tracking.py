"""Following a device: the gain, the trust, and what the input may look like."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import CEILING_M, SIX_M, C, circle, drive, known_integer_bounds, links_at, walk, weak_walk
from helpers import (
    SEEDS,
    assert_not_fixed_but_honest,
    cli,
    errors,
    fixed_errors,
    on_seeds,
    read,
    rms,
    score,
    with_warnings,
)
from hypothesis import example, given
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import track

TIME_S, PATH_M = walk(0, n=200)
LOCKED = 0.9  # of 200 epochs. A lock may take a second, which is 20 of them


def assert_tracked(fixes, path_m, least_share=LOCKED):
    """Chance exceeds five standard deviations less than once in a million epochs."""
    error_m, std_m = fixed_errors(fixes, path_m, least_share)
    assert np.all(error_m < 5 * std_m)
    assert std_m.max() < 0.01  # so five of them are still about half a wavelength, which wrong integers cost


def timed(links, time_s=TIME_S):
    return links.replace(time_s=time_s[links.epoch])


@pytest.mark.slow
def test_a_walk_that_no_epoch_fixes_alone():
    _, links, path_m = weak_walk(90, 0)
    assert not np.any(mbcpp.locate(links.select(links.epoch % 10 == 0)).status == "fixed")
    bound = known_integer_bounds(links, path_m)
    for smooth, share in [(False, 0.9), (True, 0.97)]:  # two locks of up to 1.5 s in 29 s, which smoothing covers
        fixes = track(links, smooth=smooth)
        fixed = fixes.status == "fixed"
        error_m, _ = fixed_errors(fixes, path_m[fixes.epoch], share)
        assert rms(error_m) < 1.1 * rms(bound[fixed])  # four standard errors of an RMSE over 500 epochs
        assert_allclose(np.median(np.linalg.norm(fixes.velocity_m_s[fixed], axis=1)), 1, atol=0.05)


@on_seeds(12)
@given(SEEDS)
@example(3992)  # it starts 3.5 m from a BS, where a false track gains by taking another for blocked
@example(3525)  # its white errors look a little like lasting ones, which would slow its locks down
@example(725).xfail(raises=AssertionError, reason="A known limit: a sharp turn lands on a neighbouring peak")
@example(7713).xfail(raises=AssertionError, reason="A known limit: this layout locks slowly, and fixes 42%")
def test_any_walk_is_tracked_honestly(seed):
    _, links, path_m = weak_walk(seed, seed, sharp=seed % 2)
    fixes = with_warnings(track, links)[0]
    error_m, std_m = fixed_errors(fixes, path_m[fixes.epoch], least_share=0.5)  # up to five locks of 3 s each
    assert np.all(error_m < 6 * std_m)  # five, with room for a turn that the model of motion does not expect
    assert np.mean(errors(fixes, path_m[fixes.epoch]) < 4 * fixes.std_m) > 0.97  # half of Chebyshev's allowance


def test_smoothing_mends_a_turn_onto_a_neighbouring_peak():
    _, links, path_m = weak_walk(725, 725, sharp=True)
    fixes = with_warnings(track, links, smooth=True)[0]
    error_m, std_m = fixed_errors(fixes, path_m[fixes.epoch], least_share=0.9)
    assert np.all(error_m < 5 * std_m)


def test_no_result_uses_a_later_epoch():
    links = weak_walk(90, 1)[1]
    whole = track(links)
    part = track(links.select(links.epoch < 150))
    assert "fixed" in part.status
    assert np.array_equal(whole.position_m[:150], part.position_m) and np.array_equal(whole.status[:150], part.status)


def test_the_drive():
    links, truth, options = drive()
    three = score(track(links, **options), truth, 0.15, 3)
    assert three.fixed >= 0.97 and not three.wrong  # two points over RTKLIB, with three times the truth's error
    one_band = with_warnings(track, links.select(links.carrier_hz == 1575.42e6), **options)[0]
    assert not score(one_band, truth, 0.15, 3).wrong
    assert np.mean(errors(one_band, truth) < 4 * one_band.std_m) >= 15 / 16  # Chebyshev's bound
    assert np.median(errors(one_band, truth)) < 0.14  # RTKLIB's


@pytest.mark.parametrize("speed", [1, 25])
def test_carriers_that_alternate_at_uneven_steps(speed):
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 100))
    path_m = np.c_[speed * (time_s - 2.5), np.sin(time_s)]
    links = timed(links_at(SIX_M, path_m, (3.5e9, 3.8e9)), time_s)
    fixes = track(links.select((links.carrier_hz > 3.6e9) == links.epoch % 2))
    assert_tracked(fixes, path_m, least_share=0.85)  # a lock of 15 epochs in 100


def test_a_jump_is_not_held():
    path_m = PATH_M + np.outer(np.arange(200) >= 100, [0.9, -2.3])
    fixes = track(timed(links_at(SIX_M, path_m, (3.5e9,))))
    assert_tracked(fixes, path_m, least_share=0.8)  # two locks
    assert np.mean(fixes.status[130:] == "fixed") > LOCKED


def test_blocked_links_in_a_hall():
    path_m = np.c_[PATH_M + [44, 27], np.full(200, 1.5)]
    links = timed(links_at(CEILING_M, path_m, (3.5e9,), (0.15, 0.01), n_blocked=5))
    assert_tracked(track(links, height_m=1.5), path_m)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_errors_that_persist_are_not_fresh_evidence(seed):
    rng = np.random.default_rng(seed)
    still = np.tile([5.0, 10], (200, 1))
    links = links_at(SIX_M, still, (3.5e9,), (0.03, 0.002), seed=seed)
    echo_m, echo_cycles = rng.normal(0, 0.5, 6)[links.bs], rng.normal(0, 0.02, 6)[links.bs]
    changes = {"range_m": links.range_m + echo_m, "phase_cycles": links.phase_cycles + echo_cycles}
    fixes = with_warnings(track, timed(links.replace(**changes, range_std_m=0.5, phase_std_cycles=0.02)))[0]
    assert_not_fixed_but_honest(fixes, still)  # one such epoch cannot fix, and 200 copies of it know no more
    assert errors(fixes, still)[-1] < 4 * fixes.std_m[-1]


def test_slips_with_and_without_a_flag():
    links = timed(links_at(SIX_M, PATH_M, (3.5e9, 3.8e9)))
    rng = np.random.default_rng(0)
    cycles = np.linalg.norm(PATH_M[links.epoch] - links.bs_m, axis=1) * links.carrier_hz / C
    cycles += rng.normal(0, 0.005, len(links)) + 1000 * links.bs + 0.37 * links.epoch
    cycles[(links.bs == 2) & (links.epoch >= 60)] += 7
    cycles[(links.bs == 4) & (links.epoch >= 120)] -= 1
    is_flagged = (links.bs == 2) & (links.epoch == 60)
    assert_tracked(track(links.replace(phase_cycles=cycles, slip=is_flagged)), PATH_M)


def test_where_the_time_comes_from(tmp_path):
    table = links_at(SIX_M, PATH_M[:20]).to_frame()
    stamps = (pd.Timestamp("2026-03-01 23:59:59.5") + pd.to_timedelta(50 * table.epoch, "ms")).astype(str)
    expected = track(read(table), interval_s=0.05).position_m
    for variant in (
        table.assign(time_s=0.05 * table.epoch),
        table.assign(timestamp=stamps),
        table.assign(epoch=stamps),
    ):
        assert_allclose(track(read(variant)).position_m, expected, rtol=0, atol=1e-6)
    with pytest.raises(mbcpp.InputError, match="interval"):
        track(read(table))
    done = cli("track", "-", "--interval-s", 0.05, "--links-out", tmp_path / "l.csv", input=table.to_csv(index=False))
    assert_allclose(pd.read_csv(io.StringIO(done.stdout))[["x_m", "y_m"]], expected, rtol=0, atol=1e-9)
    assert "vx_m_s" in done.stdout and len(pd.read_csv(tmp_path / "l.csv")) == len(table)


@pytest.mark.parametrize("in_a_hall", [False, True])
def test_a_tracker_gives_what_track_gives(in_a_hall):
    links = weak_walk(90, 2)[1]
    links = links.select(links.epoch < 100)
    options = {}
    if in_a_hall:
        path_m = np.c_[PATH_M[:60] + [44, 27], np.full(60, 1.5)]
        links = timed(links_at(CEILING_M, path_m, (3.5e9,), (0.15, 0.01), n_blocked=5))
        options = {"height_m": 1.5}
    tracker = mbcpp.Tracker(**options)
    live = pd.concat([tracker.update(links.select(links.epoch == e)).to_frame() for e in links.epochs])
    whole = track(links, **options).to_frame()
    assert set(whole.status[-20:]) == {"fixed"}
    pd.testing.assert_frame_equal(live.reset_index(drop=True), whole, check_exact=True)


def test_a_tracker_refuses_a_bad_epoch_and_goes_on():
    links = timed(links_at(SIX_M, PATH_M[:4]))
    epochs = [links.select(links.epoch == e) for e in range(4)]
    tracker = mbcpp.Tracker()
    tracker.update(epochs[0])
    tracker.update(epochs[1])
    for bad, problem in [
        (links, "one epoch"),
        (epochs[2].replace(slip=0), "slip column"),
    ]:
        with pytest.raises(mbcpp.InputError, match=problem):
            tracker.update(bad)
    tracker.update(epochs[2])
    assert np.array_equal(tracker.update(epochs[3]).position_m[0], track(links).position_m[3])


def test_a_tracker_counts_the_time_itself_when_the_labels_do_not():
    links = links_at(SIX_M, PATH_M[:10])
    tracker = mbcpp.Tracker(interval_s=0.05)
    live = [tracker.update(links.select(links.epoch == e).replace(epoch=0)) for e in links.epochs]
    assert_allclose(live[-1].time_s, 0.45)
    assert_allclose(live[-1].position_m[0], track(links, interval_s=0.05).position_m[-1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_second_of_random_phases_does_not_end_the_track(seed):
    links = timed(links_at(SIX_M, PATH_M, seed=seed))
    is_random = (links.epoch >= 40) & (links.epoch < 60)
    phases = np.where(is_random, np.random.default_rng(seed).random(len(links)), links.phase_cycles)
    fixes = with_warnings(track, links.replace(phase_cycles=phases))[0]
    assert not np.any(fixes.status == "failed")
    assert set(fixes.status[-50:]) == {"fixed"}


def test_a_track_under_hundreds_of_bss():
    bs_m = np.random.default_rng(0).uniform([-10, -8], [50, 38], (514, 2))
    path_m = circle(6)
    fixes = mbcpp.track(links_at(bs_m, path_m, (3.5e9,), (0.1, 0.01)), interval_s=0.05)
    assert fixed_errors(fixes, path_m, 0.8)[0].max() < 1e-3
