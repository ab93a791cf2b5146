"""The tracker against its model, and under errors that persist, faults and links in turn."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import recordings
import tracks
from cases import EIGHT_M, C, circle, drive, links_at, warehouse
from helpers import SEEDS, errors, fixed_errors, on_seeds, read, rms, with_warnings
from hypothesis import example, given, strategies as st
from numpy.testing import assert_allclose
from tracks import is_wrong, timed

import mbcpp
from mbcpp import track
from mbcpp.engine.track_readings import Persistence
from mbcpp.engine.track_report import Result
from mbcpp.positioning.options import Options
from mbcpp.positioning.task import new_task
from mbcpp.tracking import exact
from mbcpp.tracking.filter import Assumed, Filter
from mbcpp.tracking.model import QUICK_ECHOES, SLOW_ECHOES
from mbcpp.tracking.pieces import piece_of


def log_odds(chance):
    return np.log(chance / (1 - chance))


def told_the_shares(links, persistence, echoes=QUICK_ECHOES):
    """The engine's results, with no learning, no blocked links and no margin for a first fix."""
    model = mbcpp.ErrorModel(tail_dof=1000, blocked_share=1e-6, fault_share=0.003)
    piece = piece_of(links, np.unique(links.time_s), np.zeros(len(links)))
    assumed = Assumed(model, False, False, persistence, persistence, echoes)
    with (
        mock.patch("mbcpp.tracking.holding_back._FIRST_FIX_MARGIN", 1.0),
        mock.patch("mbcpp.tracking.filter._as_trusted", lambda shares, _: shares),
    ):
        return Filter(new_task(links, Options()), 2.0).solve(piece, assumed).results


def mean_epoch(links, share):
    """All that a resting device's epochs say, if this share of the variance is constant."""
    n = len(links.epochs)
    range_m = links.range_m.reshape(n, -1)
    cycles = links.phase_cycles.reshape(n, -1)
    arrows = np.exp(2j * np.pi * (cycles - cycles[:, :1]))
    first = links.select(links.epoch == 0)
    shrinks = np.sqrt(share + (1 - share) / n)
    return first.replace(
        range_m=np.mean(range_m - range_m[:, :1], axis=0),
        phase_cycles=np.angle(arrows.mean(axis=0)) / (2 * np.pi),
        range_std_m=shrinks * first.range_std_m,
        phase_std_cycles=shrinks * first.phase_std_cycles,
    )


def test_a_resting_device_is_as_sure_as_its_mean_epoch():
    gaps = []
    for seed in range(10):
        links, _ = tracks.at_rest(seed, n=40, share=0.5)
        ours = told_the_shares(links, Persistence(0.5, 0.499, 0.001, distrust=0.0))[Result.wrong][-1]
        gaps.append(log_odds(ours) - log_odds(mbcpp.locate(mean_epoch(links, 0.5)).failure_probability[0]))
    assert rms(gaps) < np.log(2)  # counting every epoch anew would be off by tens


@pytest.mark.parametrize(("speed_m_s", "echoes"), [(0, QUICK_ECHOES), (1.2, QUICK_ECHOES), (1.2, SLOW_ECHOES)])
def test_the_engine_follows_the_plain_filter(speed_m_s, echoes):
    path_m = [14, 12] + np.outer(0.05 * np.arange(8), [speed_m_s, 0])
    links = timed(links_at(EIGHT_M[:6], path_m, (3.5e9,), (0.03, 0.01)))
    shares = np.array([0.4, 0.4, 0.2])
    results = told_the_shares(links, Persistence(*shares, distrust=0.0), echoes)

    wavelength_m = C / 3.5e9
    variance_m2 = np.einsum("k,p,b->kpb", np.square([0.03, 0.01 * wavelength_m]), shares, np.ones(6))
    setting = exact.Setting(EIGHT_M[:6], wavelength_m, variance_m2, 0.05, 2.0, echoes)
    beliefs = [exact.first_belief(setting, np.r_[path_m[0], speed_m_s, 0], np.diag([0.01, 0.01, 0.1, 0.1]))]
    for range_m, cycles in zip(links.range_m.reshape(8, 6), links.phase_cycles.reshape(8, 6), strict=True):
        last = exact.updated(beliefs, setting, range_m, cycles, most=20)
        beliefs = [child for belief in last for child in exact.predicted(belief, setting)]

    std_m = np.sqrt(np.trace(last[0].covariance[:2, :2]))
    assert exact.chance_of_wrong_fix(last, setting) < 1e-3 and results[Result.wrong][-1] < 1e-3
    assert np.linalg.norm(results[Result.mean][-1, :2] - last[0].mean[:2]) < 0.2 * std_m  # where the climbs stop
    assert_allclose(np.sqrt(np.trace(results[Result.covariance][-1, :3, :3])), std_m, rtol=0.05)


@on_seeds(8)
@given(SEEDS, st.sampled_from([0.05, 1.0]))
def test_a_resting_device_is_never_fixed_wrongly(seed, interval_s):
    links, truth_m = tracks.at_rest(seed, n=40)
    fixes, _ = with_warnings(track, links, interval_s=interval_s)
    assert not is_wrong(fixes, truth_m).any()
    assert np.mean(errors(fixes, truth_m) < 4 * fixes.std_m) > 1 / 2


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="A known limit: the first fix comes before the lasting share can be measured",
)
def test_a_false_peak_that_cancels_constant_errors_gets_no_first_fix():
    links, truth_m = tracks.walk_with_constant_errors(5189)  # a peak 0.21 m off fits best for the first 0.9 m
    fixes = with_warnings(track, links)[0]
    assert not is_wrong(fixes, truth_m).any()
    assert np.mean(fixes.status == "fixed") > 1 / 2


@on_seeds(8)
@given(SEEDS, st.sampled_from([(3.5e9,), tracks.TWO_BANDS]), st.booleans())
def test_a_bs_that_steps_is_named_and_the_track_goes_on(seed, carriers, rests):
    links, truth_m = tracks.with_a_step(seed, tracks.TWO_BANDS if rests else carriers, rests)
    fixes, said = with_warnings(track, links)
    assert f"BS {seed % 5} " in said
    assert not is_wrong(fixes, truth_m).any()
    assert np.mean(fixes.status == "fixed") > 0.8  # two locks of a second each


@on_seeds(6)
@given(SEEDS)
@example(217)  # its detours are so short that the ranges stay in use
def test_three_detours_at_once(seed):
    links, truth_m = tracks.with_detours(seed)
    fixes, said = with_warnings(track, links)
    assert "BS " in said
    error_m, std_m = fixed_errors(fixes, truth_m, least_share=0.9)
    assert np.all(error_m < 5 * std_m)


@pytest.mark.parametrize("seed", range(2))
def test_bss_that_step_are_not_learnt_as_noise(seed):
    links = timed(links_at(EIGHT_M, circle(160, seed), tracks.TWO_BANDS, (0.2, 0.02), seed=seed))
    step_cycles = np.where((links.epoch >= 40) & (links.bs < 3), 0.15 + 0.3 * links.bs, 0)
    links = links.replace(phase_cycles=links.phase_cycles + step_cycles, range_std_m=0.1, phase_std_cycles=0.01)
    fixes, _ = with_warnings(track, links)
    learnt_cycles = np.hypot(0.01 * fixes.error_model.phase_scale, fixes.error_model.phase_floor_cycles)
    assert_allclose(learnt_cycles, 0.02, rtol=0.25)  # a step of the list of values
    assert np.mean(fixes.status == "fixed") > 0.9


@on_seeds(6)
@given(SEEDS)
@example(3187)  # the false lock leaves out three BSs of five, so that nothing speaks against it
def test_a_false_lock_after_a_small_jump_does_not_last(seed):
    links, truth_m = tracks.with_a_jump(seed)
    fixes, _ = with_warnings(track, links)
    assert not is_wrong(fixes, truth_m)[60 + 48 :].any()  # three audits later


@pytest.mark.slow
@pytest.mark.parametrize("seed", [20, 21])
def test_a_long_rest_adds_no_certainty(seed):
    links, truth_m = tracks.at_rest(seed, n=600)
    fixes = track(links)
    assert not is_wrong(fixes, truth_m).any()
    assert np.ptp(log_odds(fixes.failure_probability[150:])) < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 13, 15, 19])
def test_a_step_after_a_long_rest_costs_few_fixes(seed):
    links, _ = tracks.with_a_step(seed, rests=True)
    fixes, _ = with_warnings(track, links)
    assert np.mean(fixes.status == "fixed") > 0.95


def test_a_tracker_names_a_blocked_bs_once():
    links = timed(links_at(EIGHT_M[:7], circle(70), tracks.TWO_BANDS, (0.1, 0.01)))
    is_blocked = (links.bs == 4) & (links.epoch >= 55)
    noise = np.random.default_rng(0).random(len(links))
    links = links.replace(
        range_m=links.range_m + np.where(is_blocked, 4, 0), phase_cycles=np.where(is_blocked, noise, links.phase_cycles)
    )
    tracker = mbcpp.Tracker()
    said = [with_warnings(tracker.update, links.select(links.epoch == e))[1] for e in links.epochs]
    assert [text for text in said if text] == [with_warnings(track, links)[1]]
    assert said[64].startswith("BS 4 is left out from epoch 55: it is blocked")


@pytest.mark.parametrize("offset_ppm", [0.07, -20])
def test_links_in_turn(offset_ppm):
    links, truth_m = tracks.in_turn(0, offset_ppm, n=100)
    for smooth in (False, True):
        fixes = track(read(links.to_frame()), smooth=smooth)
        error_m, std_m = fixed_errors(fixes, truth_m, least_share=0.9)
        assert np.median(error_m) < 0.003 and np.all(error_m < 5 * std_m)
        assert rms(fixes.links.phase_residual_cycles[fixes.links.epoch > 10]) < 0.02  # twice the noise
    tracker = mbcpp.Tracker()
    live = [tracker.update(links.select(links.epoch == e)).position_m[0] for e in range(20)]
    assert np.array_equal(live, track(links).position_m[:20])


def test_locate_says_that_it_takes_links_in_turn_as_simultaneous():
    links, _ = tracks.in_turn(0, n=3)
    assert "up to 15 ms apart" in with_warnings(mbcpp.locate, links)[1]
    assert "apart" not in with_warnings(mbcpp.locate, timed(links))[1]


@pytest.mark.slow
def test_smoothing_ranges_alone():
    forward_m, smoothed_m, std_m = [], [], []
    for seed in range(10):  # one walk's errors are so correlated that its RMSE scatters by an eighth
        links, truth_m = tracks.ranges_alone(seed)
        smoothed = track(links, smooth=True)
        forward_m.append(errors(track(links), truth_m))
        smoothed_m.append(errors(smoothed, truth_m))
        std_m.append(smoothed.std_m)
        end_speeds_m_s = np.linalg.norm(smoothed.velocity_m_s[[0, -1]], axis=1)
        assert_allclose(end_speeds_m_s, 1.2, atol=0.45)  # three standard deviations. Half the speed is beyond that
    assert rms(smoothed_m) < 0.65 * rms(forward_m)
    assert_allclose(rms(smoothed_m) / rms(std_m), 1, atol=0.3)


def test_an_outage_does_not_depend_on_what_was_heard_in_it():
    path_m = np.outer(0.01 * np.arange(250), [1, 0]) + [15, 10]
    links = timed(links_at(EIGHT_M[:6], path_m, tracks.TWO_BANDS, (0.1, 0.01)), 0.01)
    before = links.epoch < 50
    silent, _ = with_warnings(track, links.select(before | ((links.epoch == 249) & (links.bs == 0))))
    chatty, _ = with_warnings(track, links.select(before | (links.bs == 0)))
    assert_allclose(chatty.std_m[-1], silent.std_m[-1], rtol=0.1)  # a second turn in the outage is left out


def test_72_carriers():
    links, truth_m = tracks.channel_sounding(0, n=20)
    error_m, std_m = fixed_errors(track(links), truth_m, least_share=0.9)
    assert np.all(error_m < 5 * std_m)


def test_a_range_bias_means_what_it_does_for_locate():
    links = timed(links_at(EIGHT_M[:6], circle(30), tracks.TWO_BANDS, (0.1, 0.01)))
    biased = links.replace(range_m=links.range_m + np.where(links.carrier_hz > 3.6e9, 2, 0))
    assert np.mean(track(biased).status == "fixed") > 0.9
    for solver in (track, mbcpp.locate):
        assert all("range_bias is 'none'" in why for why in with_warnings(solver, biased, range_bias="none")[0].reason)

    a_band_each = links.select((links.carrier_hz > 3.6e9) == (links.bs >= 4))  # a bias for each would be one too many
    as_one = track(a_band_each.replace(phase_cycles=np.nan), range_bias="none")
    assert np.array_equal(track(a_band_each.replace(phase_cycles=np.nan)).position_m, as_one.position_m)


def test_a_tracker_learns_what_track_learns():
    links = timed(links_at(EIGHT_M, circle(40), tracks.TWO_BANDS, (0.3, 0.03)))
    links = links.replace(range_std_m=0.1, phase_std_cycles=0.01)
    tracker = mbcpp.Tracker()
    live = [tracker.update(links.select(links.epoch == e)) for e in links.epochs]
    whole = track(links)
    assert whole.error_model is not None and live[-1].error_model == whole.error_model
    frame = pd.concat([fixes.to_frame() for fixes in live], ignore_index=True)
    pd.testing.assert_frame_equal(frame, whole.to_frame(), check_exact=True)


def test_a_plot_shows_the_path_in_time_order():
    path_m = circle(30)
    links = timed(links_at(EIGHT_M[:6], path_m, tracks.TWO_BANDS, (0.1, 0.01)))
    fixes = track(links.replace(epoch=29 - links.epoch))
    site, history = fixes.plot(truth_m=path_m[::-1]).axes
    assert_allclose(site.collections[0].get_segments()[0], path_m, rtol=0, atol=0.01)
    assert_allclose(history.lines[0].get_ydata(), errors(fixes, path_m[::-1])[::-1], rtol=1e-12)
    with pytest.raises(mbcpp.InputError, match="shape"):
        fixes.plot(truth_m=path_m[1:])


measured_warehouse = cache(warehouse)  # measuring takes longer than tracking, so one worker does it once


@pytest.mark.slow
@pytest.mark.xdist_group("warehouse")
@pytest.mark.parametrize(
    ("carriers_ghz", "bandwidth_mhz", "least_share"), [((3.5,), 100, 0.88), ((3.5, 3.8), 20, 0.95)]
)
def test_the_warehouse(carriers_ghz, bandwidth_mhz, least_share):
    links, truth_m = measured_warehouse(carriers_ghz, bandwidth_mhz)
    fixes, _ = with_warnings(track, links, interval_s=0.1, height_m=1.5)
    assert np.mean(errors(fixes, truth_m) < 0.03) >= least_share
    assert not is_wrong(fixes, truth_m).any()


@pytest.mark.slow
@pytest.mark.xdist_group("warehouse")
def test_the_warehouse_at_20_mhz_smoothed():
    links, truth_m = measured_warehouse((3.5, 3.8), 20)
    fixes, _ = with_warnings(track, links, interval_s=0.1, height_m=1.5, smooth=True)
    assert np.mean(errors(fixes, truth_m) < 0.03) >= 0.99
    assert np.mean(fixes.status == "fixed") >= 0.9
    assert not is_wrong(fixes, truth_m).any()


@pytest.mark.parametrize("run", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_muloc_smoothed(run):
    links, truth = recordings.muloc_runs()[run]
    fixes, _ = with_warnings(track, links, calibration=recordings.muloc_calibration(3 - run), smooth=True)
    assert np.mean(fixes.status == "fixed") >= 0.9
    error_m = np.linalg.norm(fixes.position_m[truth.epoch] - truth[["x_m", "y_m"]].to_numpy(), axis=1)
    assert np.all(np.median(error_m.reshape(2, -1), axis=1) < 0.012)


@pytest.mark.slow
def test_the_drive_on_one_band_from_a_later_start():
    links, truth_m, options = drive()
    links = links.select((links.carrier_hz == 1575.42e6) & (links.epoch >= 100))
    tracked, alone = (with_warnings(solver, links, **options)[0] for solver in (track, mbcpp.locate))
    assert np.median(errors(tracked, truth_m[100:])) <= np.median(errors(alone, truth_m[100:]))
