"""When a track may not be sure: while its epochs repeat, and among BSs that were stale before it began."""

import numpy as np
import pandas as pd
import pytest
import tracks
from cases import EIGHT_M, C, circle, in_a_poor_network, links_at, warehouse
from helpers import SEEDS, errors, on_seeds, with_warnings
from hypothesis import given, strategies as st
from tracks import is_wrong, timed

import mbcpp
from mbcpp import track
from mbcpp.positioning.verdicts import WORDING, Reason


def with_stops(seed, visits, n_bs=5, noise=(0.1, 0.01)):
    """A walk on one band whose errors are all echoes: a place that is visited again gives the same links."""
    path_m = circle(visits.max() + 1, seed)
    table = links_at(EIGHT_M[:n_bs], path_m, (3.5e9,), noise, seed=seed).to_frame()
    epochs = [table[table.epoch == place].assign(epoch=e) for e, place in enumerate(visits)]
    return timed(mbcpp.read_measurements(pd.concat(epochs))), path_m[visits]


def live_frame(links):
    tracker = mbcpp.Tracker()
    live = [with_warnings(tracker.update, links.select(links.epoch == e))[0].to_frame() for e in links.epochs]
    return pd.concat(live, ignore_index=True)


@on_seeds(6)
@given(SEEDS)
def test_epochs_that_repeat_earn_no_fix(seed):
    links, _ = with_stops(seed, np.zeros(60, int), n_bs=6, noise=(0.3, 0.02))
    alone = mbcpp.locate(links.select(links.epoch == 0))
    fixes, _ = with_warnings(track, links)
    assert alone.status[0] == "fixed" or not np.any(fixes.status == "fixed")


@on_seeds(6)
@given(SEEDS, st.booleans())
def test_a_sudden_stop_keeps_its_fix(seed, smooth):
    links, truth_m = with_stops(seed, np.minimum(np.arange(70), 39))
    fixes, _ = with_warnings(track, links, smooth=smooth)
    assert np.all(fixes.status[39:] == "fixed")
    assert np.all(errors(fixes, truth_m)[30:] < 5 * fixes.std_m[30:])
    speed_m_s = np.linalg.norm(fixes.velocity_m_s, axis=1)
    assert speed_m_s[37] > 1 and speed_m_s[41] < 0.1


def test_a_detour_of_whole_wavelengths_is_paid_for_once():
    path_m = circle(40)[np.minimum(np.arange(120), 39)]
    links = timed(links_at(EIGHT_M[:6], path_m, (3.5e9,), (0.1, 0.01)))
    takes_a_detour = (links.bs == 2) & (links.epoch >= 50)
    fixes, _ = with_warnings(track, links.replace(range_m=links.range_m + takes_a_detour * 30 * C / 3.5e9))
    assert np.all(fixes.status[60:] == "fixed")
    assert not is_wrong(fixes, path_m).any()


def test_a_tracker_gives_what_track_gives_through_stops():
    links, _ = with_stops(0, tracks.stop_and_go(0, n=80))
    pd.testing.assert_frame_equal(live_frame(links), with_warnings(track, links)[0].to_frame(), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_stop_and_go_in_the_warehouse(seed):
    links, truth_m = warehouse([3.5, 3.8], 100, 6, tracks.stop_and_go(seed))
    fixes, _ = with_warnings(track, links, interval_s=0.1, height_m=1.5)
    assert np.any(fixes.status == "fixed")
    assert not is_wrong(fixes, truth_m).any()


@pytest.mark.slow
@pytest.mark.parametrize(("n_stale", "n_bs"), [(2, 6), (3, 8)])
def test_bss_that_are_stale_from_the_start(n_stale, n_bs):
    n_fixed = n_wrong = 0
    for seed in range(4):
        links, truth_m = tracks.stale_from_the_start(seed, n_stale, n_bs)
        fixes, said = with_warnings(track, links)
        blames_the_carrier = "if the carrier" in said  # two stale BSs can pass for that, with `locate` too
        assert "its phase has stepped" in said or (blames_the_carrier and "fixed" not in fixes.status)
        n_fixed += np.count_nonzero(fixes.status == "fixed")
        n_wrong += is_wrong(fixes, truth_m).sum()
    assert n_wrong == 0
    assert n_fixed > 240  # a quarter of the epochs. The proving walk alone takes nearly half


@pytest.mark.parametrize("seed", [3028, 5022])
def test_the_misfit_of_a_false_peak_is_not_learnt_as_noise(seed):
    """In these walks a false peak fits all six BSs at first."""
    links, truth_m = tracks.stale_from_the_start(seed, n_stale=2, n_bs=6)
    fixes, _ = with_warnings(track, links)
    assert fixes.error_model is None
    assert errors(fixes, truth_m)[64:].max() < 0.01
    assert fixes.status[-1] == "fixed"


@pytest.mark.parametrize("seed", range(3))
def test_small_errors_of_a_survey_do_not_pass_for_stale_bss(seed):
    path_m = circle(80, seed)
    links = links_at(EIGHT_M, path_m, (3.5e9,), (0.1, 0.01), seed=seed)
    fixes, _ = with_warnings(track, timed(in_a_poor_network(links, survey_m=0.003, seed=seed)))
    assert fixes.error_model is not None
    assert np.mean(fixes.status[32:] == "fixed") > 0.9
    assert not is_wrong(fixes, path_m).any()


@pytest.mark.slow
def test_a_peak_that_proves_itself_is_fixed_from_the_start_by_smoothing():
    links, truth_m = tracks.stale_from_the_start(0, n_stale=2, n_bs=6)
    fixes, _ = with_warnings(track, links, smooth=True)
    assert np.mean(fixes.status == "fixed") > 0.9
    assert not is_wrong(fixes, truth_m).any()


@pytest.mark.slow
def test_a_tracker_gives_what_track_gives_among_stale_bss():
    """Either may blame a mistake for them and withdraw epochs, but only `track` sees the whole recording."""
    n_compared = 0
    for seed in (0, 1, 2, 5022):  # the last one gets a second try
        links, _ = tracks.stale_from_the_start(seed, n_stale=2, n_bs=6)
        links = links.select(links.epoch < 130)
        live = live_frame(links)
        whole = with_warnings(track, links)[0].to_frame()
        is_kept = (live.reason != WORDING[Reason.CONVENTION]) & (whole.reason != WORDING[Reason.CONVENTION])
        pd.testing.assert_frame_equal(live[is_kept], whole[is_kept], check_exact=True)
        n_compared += is_kept.sum()
    assert n_compared > 130
