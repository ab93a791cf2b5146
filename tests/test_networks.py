"""Survey errors, reference units and calibration."""

import numpy as np
import pandas as pd
import pytest
from cases import CEILING_M, C, calibrated, factory, hall, in_a_poor_network, links_at
from helpers import ROOT, cli, errors, score, with_warnings
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import calibrate, locate

# The noise of one phase in `hall`. A fix averages over a dozen or more, so its usual error is smaller. The tests allow
# twice this, because the calibration and its known spots add errors of the same kind.
PHASE_NOISE_M = 0.01 * C / 3.5e9
# Where nearly every device should fix. If 1 in 100 does not, a run of 50 or 100 falls below these under 1 time in 250.
LEAST_FIXED_IN_THE_FACTORY = 0.9
LEAST_FIXED_IN_THE_HALL = 0.95


def test_the_bound_with_survey_errors_is_the_simulated_error():
    bands = [mbcpp.Band(carrier_hz, tx_power_dbm=15) for carrier_hz in (3.5e9, 3.8e9)]
    scenario = mbcpp.default_scenario().replace(bs_position_std_m=np.linspace(1e-3, 3e-3, 6), bands=bands)
    (row,) = mbcpp.sweep(scenario, {}).itertuples()
    assert row.fix_rate > 0.99  # the test of the residuals rejects about 1 of the 1000 trials by chance
    assert 0.9 < row.rmse_m / row.peb_known_m < 1.1  # the RMSE of 1000 trials scatters by about 2%
    assert row.peb_known_m > 1e-3  # the least of the survey errors, so it is they that set the bound


@pytest.mark.slow
def test_a_small_survey_error_need_not_be_stated():
    links, places = factory("sparse")
    result = score(locate(in_a_poor_network(links, 0.002), height_m=1.5), places)
    assert result.fixed >= LEAST_FIXED_IN_THE_FACTORY
    assert not result.wrong
    assert result.p50 <= 2.5e-3  # one BS's 2 mm, which several BSs average down, and 0.5 mm of noise


def test_a_stated_survey_error_in_the_factory():
    links, places = factory("sparse")
    survey_m = 0.01
    fixes = locate(in_a_poor_network(links, survey_m), height_m=1.5, bs_position_std_m=survey_m)
    result = score(fixes, places, wrong_m=6 * survey_m)  # below the wavelength of 8 cm
    assert result.fixed >= 0.8  # the guide's results give 92%, and a share of 100 devices scatters by 3%
    assert not result.wrong
    assert result.p50 <= 0.9 * survey_m  # several BSs average their errors down
    assert result.p80 <= 2 * survey_m  # no BS is off by more on any axis


@pytest.mark.slow
# Without spots, the frame is off by 1 cm * sqrt(2 / 18) = 3.3 mm, and is also turned: we allow 2.4 times that.
# Spots take the survey out, however poor it is. They leave the frame with the errors of four fixes, each of 0.5 mm in
# the median and with a long tail. The 80th percentile may be twice the median, and never over a centimetre.
@pytest.mark.parametrize(
    ("survey_m", "n_known", "p50_m", "p80_m"),
    [(0.01, 0, 8e-3, 0.01), (0.01, 4, 2.5e-3, 5e-3), (0.05, 4, 2.5e-3, 5e-3)],
)
def test_calibrating_the_factory(survey_m, n_known, p50_m, p80_m):
    links, places = factory("sparse")
    fixes, others = calibrated(in_a_poor_network(links, survey_m, 1e-9, 1), places, survey_m, n_known)
    result = score(fixes, others)
    assert result.fixed >= LEAST_FIXED_IN_THE_FACTORY
    assert not result.wrong
    assert result.p50 <= p50_m
    assert result.p80 <= p80_m
    assert result.honesty < 2  # `std_m` must be right within a factor of two; the guide's results give 1.2 to 1.7


def test_the_largest_errors_that_are_promised():
    links, places = hall(200, 3)
    survey_m = 0.025  # cut at twice this, which is the promised 5 cm
    links = in_a_poor_network(links, survey_m, 0, 1)
    delays_m = np.random.default_rng(0).uniform(-3, 3, 36)  # the promised 10 ns
    links = links.replace(range_m=links.range_m + np.tile(delays_m, 200))
    fixes, others = calibrated(links, places, survey_m, n_known=4)
    result = score(fixes, others)
    assert result.fixed > LEAST_FIXED_IN_THE_HALL
    assert not result.wrong
    assert result.p50 < 2 * PHASE_NOISE_M


def test_phases_alone_are_calibrated_from_known_spots():
    places = np.random.default_rng(0).uniform([40, 20, 1.5], [46, 26, 1.5], (45, 3))
    links = links_at(CEILING_M, places, (3.5e9,), (0.1, 0.01))
    links = in_a_poor_network(links, 0.002, 0, 1).replace(range_m=np.nan)
    first = links.select(links.epoch < 40)
    later = links.select(links.epoch >= 40)
    options = {"height_m": 1.5, "region_m": [[39, 19, 0], [47, 27, 3]]}
    with pytest.raises(mbcpp.InputError, match="known spots"):
        calibrate(first, **options)
    calibration = calibrate(first, known=dict(enumerate(places[:40])), bs_position_std_m=0.002, **options)
    result = score(locate(later, calibration=calibration, **options), places[40:])
    assert result.fixed == 1
    assert result.p80 < 2 * PHASE_NOISE_M


@pytest.mark.parametrize("places", [np.tile([44, 27, 1.5], (60, 1)), np.array([[44, 27, 1.5], [80, 20, 1.5]])])
def test_what_cannot_be_determined_is_named(places):
    links = in_a_poor_network(links_at(CEILING_M, places, (3.5e9, 3.8e9)), 0.01, 1e-9, 1)
    with pytest.raises(mbcpp.InputError, match="cannot be determined"):
        calibrate(links, height_m=1.5)


@pytest.mark.slow
def test_the_commands_calibrate_and_locate(tmp_path):
    links, places = hall(80, 2)
    links = in_a_poor_network(links, 0.01, 1e-9, 1)
    mbcpp.write_csv(links, tmp_path / "links.csv")
    pd.DataFrame(places[:4], columns=["x_m", "y_m", "z_m"]).to_csv(tmp_path / "spots.csv", index_label="epoch")
    flags = ["--height-m", 1.5, "--bs-position-std-m", 0.01, "--known", "spots.csv", "-o", "c.csv", "--plot", "c.png"]
    done = cli("calibrate", "links.csv", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    done = cli("locate", "links.csv", "--height-m", 1.5, "--calibration", "c.csv", "-o", "f.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found_m = pd.read_csv(tmp_path / "f.csv")[["x_m", "y_m", "z_m"]].to_numpy()
    assert np.abs(found_m - places).max() < 0.01  # even in a corner, no device is off by as much as a surveyed BS


def test_the_stored_calibration():
    stored = mbcpp.read_calibration(ROOT / "tests" / "stored" / "calibration_v1.csv")
    links = mbcpp.read_measurements(ROOT / "tests" / "stored" / "hall_links_v1.csv")
    fixes = locate(links, height_m=1.5, calibration=stored)
    assert set(fixes.status) == {"fixed"}
    error_m = errors(fixes, [44, 27, 1.5])
    assert np.all(error_m < 4 * fixes.std_m)  # a normal error passes that less than once in 10,000 times
    assert error_m.max() < PHASE_NOISE_M  # so a wide `std_m` cannot excuse it


def unit_with_blocked_links(spot, number):
    """A reference unit for which the same third of the BSs is always blocked."""
    unit = links_at(CEILING_M, np.tile(spot, (100, 1)), (3.5e9, 3.8e9), (0.15, 0.01), seed=5 + number)
    hidden = unit.bs % 3 == number
    detour_m = np.where(hidden, 9, 0)
    scramble_cycles = np.where(hidden, np.random.default_rng(number).random(len(unit)), 0)
    return unit.replace(range_m=unit.range_m + detour_m, phase_cycles=unit.phase_cycles + scramble_cycles)


@pytest.mark.parametrize("n_units", [1, 2])
def test_reference_units_with_blocked_links(n_units):
    links, places = hall(100, 2)
    links = in_a_poor_network(links, 0, 2e-10, 1)
    spots = [[30, 20, 1.5], [90, 40, 1.5]][:n_units]
    units = [unit_with_blocked_links(spot, number) for number, spot in enumerate(spots)]
    units = [in_a_poor_network(unit, 0, 2e-10, 1) for unit in units]
    fixes, _ = with_warnings(locate, links, height_m=1.5, reference=units, reference_position_m=spots)
    result = score(fixes, places)
    assert result.fixed > LEAST_FIXED_IN_THE_HALL
    assert not result.wrong
    # Only the device's own two blocked BSs are lost. One more would cost 1 / 18, which is nearly three tolerances.
    assert_allclose(fixes.links.used.mean(), 16 / 18, atol=0.02)
