"""A calibration from a wrong survey, wrong spots or long cables, and a BS that restarts."""

import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from cases import EIGHT_M, C, circle, in_a_poor_network, links_at
from helpers import ROOT, errors, fixed_errors, rms, with_warnings
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import calibrate, locate

PLACES_M = np.random.default_rng(0).uniform([2, 2], [38, 28], (100, 2))
SURVEY_M = 0.01
PHASE_NOISE_M = 0.01 * C / 3.5e9
FRAME_M = 3 * SURVEY_M * np.sqrt(2 / 8)  # three times what eight BSs' survey leaves of a shift, which covers the turn
SPOTS = dict(enumerate(PLACES_M[:4]))


def site(bs_m=EIGHT_M, places_m=PLACES_M, survey_m=SURVEY_M):
    return in_a_poor_network(links_at(bs_m, places_m, (3.5e9, 3.8e9), (0.1, 0.01)), survey_m, 1e-9, 1)


LINKS = site()


def trial(links, **options):
    """Calibrate on 60 devices and locate the others: their RMSE, and the warnings. `std_m` must cover the errors."""
    calibration, said = with_warnings(calibrate, links.select(links.epoch < 60), bs_position_std_m=SURVEY_M, **options)
    fixes = locate(links.select(links.epoch >= 60), calibration=calibration)
    error_m, std_m = fixed_errors(fixes, PLACES_M[60:], least_share=0.95)
    assert rms(error_m) < 3 * rms(std_m)  # all fixes share the frame's error, so this is one draw of it
    return rms(error_m), said


@pytest.mark.parametrize(("bs", "off_m"), [(0, [0.3, 0]), (5, [-0.06, 0.08]), (6, [0, 1.0]), (7, [0.3, 0])])
def test_a_bs_that_was_surveyed_wrongly(bs, off_m):
    rmse_m, said = trial(LINKS.replace(bs_m=LINKS.bs_m + np.where(LINKS.bs[:, None] == bs, off_m, 0)))
    assert said.startswith(f"BS {bs} stands") and said.count("BS") == 1
    assert rmse_m < FRAME_M


def test_two_bss_that_were_surveyed_wrongly():
    rmse_m, said = trial(LINKS.replace(bs_m=LINKS.bs_m + np.where(np.isin(LINKS.bs, [0, 5])[:, None], [0.3, 0], 0)))
    assert "BS 0 stands" in said and "BS 5 stands" in said
    assert rmse_m < FRAME_M


def test_a_survey_that_is_poorer_than_stated():
    assert "the survey is less exact than stated" in trial(site(survey_m=5 * SURVEY_M))[1]


def test_exact_spots_raise_no_doubt():
    rmse_m, said = trial(LINKS, known=SPOTS)
    assert rmse_m < 2 * PHASE_NOISE_M and not said


def test_spots_that_were_rounded():
    rmse_m, said = trial(LINKS, known={label: spot_m.round(1) for label, spot_m in SPOTS.items()})
    assert rmse_m < FRAME_M and not said


@pytest.mark.parametrize("step_m", [1, 0.1])
def test_spots_that_are_round_and_exact(step_m):
    places_m = np.r_[step_m * np.rint(PLACES_M[:4] / step_m), PLACES_M[4:]]
    assert trial(site(places_m=places_m), known=dict(enumerate(places_m[:4])))[0] < 2 * PHASE_NOISE_M


@pytest.mark.parametrize(
    ("n_spots", "off_m", "most_m"), [(4, 0.02, 2 * PHASE_NOISE_M), (4, 3, 2 * PHASE_NOISE_M), (1, 0.03, FRAME_M)]
)
def test_a_spot_that_is_off(n_spots, off_m, most_m):
    rmse_m, said = trial(LINKS, known=dict(enumerate(PLACES_M[:n_spots])) | {0: PLACES_M[0] + [off_m, 0]})
    assert "the known spots of epochs 0 do not fit" in said
    assert rmse_m < most_m


def test_every_way_to_state_the_error_of_a_spot():
    links = LINKS.select(LINKS.epoch < 20)
    table = pd.DataFrame({"epoch": range(4), "x_m": PLACES_M[:4, 0], "y_m": PLACES_M[:4, 1]})
    from_file = mbcpp.read_spots(io.StringIO(table.assign(std_mm=4).to_csv(index=False)))
    by_argument = calibrate(links, known=SPOTS, known_std_m=0.004)
    for known in (table.assign(std_m=0.004), from_file):
        assert_allclose(calibrate(links, known=known).std, by_argument.std, rtol=1e-6)
    assert by_argument.std[:16].min() > 0.004 / np.sqrt(4)  # the frame is known no better than the spots' mean
    with pytest.raises(mbcpp.InputError, match="std_m"):
        calibrate(links, known=table.assign(std_m=-1))
    with pytest.raises(mbcpp.InputError, match="none are given"):
        calibrate(links, known_std_m=0.004)


def test_many_epochs_at_one_place_are_one_look():
    once = LINKS.select(LINKS.epoch < 20)
    rows = np.tile(np.arange(len(once)), 10)
    columns = ["bs", "bs_m", "carrier_hz", "range_m", "phase_cycles", "range_std_m", "phase_std_cycles"]
    epoch = once.epoch[rows] + 20 * np.repeat(np.arange(10), len(once))
    often = mbcpp.Measurements(epoch=epoch, **{name: getattr(once, name)[rows] for name in columns})
    expected = calibrate(once, known=SPOTS)
    found = calibrate(often, known={e: SPOTS[e % 20] for e in often.epochs if e % 20 in SPOTS})
    assert_allclose(found.std, expected.std, rtol=0.05)  # counted as ten looks, they would be a third


@pytest.mark.slow
@pytest.mark.parametrize("longest_s", [1e-7, 1e-6])
def test_long_cables(longest_s):
    delay_m = C * longest_s * np.random.default_rng(1).random(8)
    rmse_m, said = trial(LINKS.replace(range_m=LINKS.range_m + delay_m[LINKS.bs]))
    assert rmse_m < FRAME_M and not said


def test_flipped_phases_are_named():
    links = LINKS.select(LINKS.epoch < 30)
    with pytest.raises(mbcpp.InputError, match="opposite sign"):
        calibrate(links.replace(phase_cycles=-links.phase_cycles))


def test_a_flat_ceiling_is_named():
    links = site(np.c_[EIGHT_M, np.full(8, 8)], np.c_[PLACES_M, np.full(100, 1.5)])
    with pytest.raises(mbcpp.InputError, match="one plane.*Give the height"):
        calibrate(links, bs_position_std_m=SURVEY_M)


def test_the_stored_calibration_of_weak_phases():
    stored = mbcpp.read_calibration(ROOT / "tests" / "stored" / "calibration_weak_v1.csv")
    assert np.sum(stored.quantity == "phase_scale") == 6
    links = links_at(EIGHT_M[:6], PLACES_M[:1], (920e6,), (0.1, 0.1))
    fixes, _ = with_warnings(locate, links, calibration=stored, error_model=mbcpp.ErrorModel())
    assert_allclose(fixes.links.phase_std_cycles, 0.1 * stored.correction[-6:], rtol=1e-9)


# Five BSs with a survey error of 2 mm, which is not stated. Along this walk, the step makes another peak fit.
WALK_M = circle(200)
WALK = in_a_poor_network(links_at(EIGHT_M[:5], WALK_M, (3.5e9, 3.8e9), (0.1, 0.01)), 0.002)
STEPPED = WALK.replace(phase_cycles=WALK.phase_cycles + np.where((WALK.bs == 0) & (WALK.epoch >= 100), 0.25, 0))


@pytest.mark.parametrize("ranges_below_hz", [4e9, 3.6e9])
def test_a_bs_that_restarts_is_named_and_fixes_nothing_wrongly(ranges_below_hz):
    range_m = np.where(STEPPED.carrier_hz < ranges_below_hz, STEPPED.range_m, np.nan)
    fixes, said = with_warnings(locate, STEPPED.replace(range_m=range_m))
    assert "the phases of BS 0 are" in said
    error_m, _ = fixed_errors(fixes, WALK_M, least_share=0.4)  # most of the half before the step
    assert error_m.max() < 0.02  # a quarter of a wavelength. The other peak is 66 mm away
    withdrawn = fixes.reason == "the position rests on a BS whose phase has stepped"
    assert withdrawn.sum() >= 10
    assert np.all(errors(fixes, WALK_M) < 4 * fixes.std_m)


def test_a_survey_error_is_not_taken_for_a_restart():
    fixes, said = with_warnings(locate, WALK)
    assert not said
    assert np.mean(fixes.status == "fixed") > 0.9


def test_a_peak_that_algorithm_1_misses_starts_no_search_for_a_restart():
    links = mbcpp.simulate(mbcpp.default_scenario().replace(n_subcarriers=88), 200)
    with mock.patch("mbcpp.positioning.restarts._suspects") as search:  # it costs hundreds of times Algorithm 1
        fixes, _ = with_warnings(locate, links, method="two_stage")
    assert np.mean(errors(fixes, np.zeros(2)) > 0.02) > 1 / 3  # it misses often
    search.assert_not_called()


def test_more_links_than_one_search_takes_and_a_report_of_progress():
    bs_m = np.random.default_rng(1).uniform([-10, -8], [50, 38], (66, 2))
    stages = []
    links = site(bs_m, PLACES_M[:40])
    calibration = calibrate(links.select(links.epoch < 30), progress=lambda done, total: stages.append(done / total))
    assert stages == sorted(stages) and len(stages) > 3 and stages[-1] == 1
    fixes = locate(links.select(links.epoch >= 30), calibration=calibration)
    assert fixed_errors(fixes, PLACES_M[30:40], least_share=0.9)[0].max() < FRAME_M
