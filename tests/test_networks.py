"""Survey errors, reference units and calibration."""

import numpy as np
import pandas as pd
import pytest
from cases import CEILING_M, calibrated, factory, hall, in_a_poor_network, links_at
from helpers import ROOT, cli, errors, score, with_warnings
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import calibrate, locate


def test_the_bound_with_survey_errors_is_the_simulated_error():
    scenario = mbcpp.default_scenario().replace(bs_position_std_m=np.linspace(1e-3, 3e-3, 6), tx_power_dbm=15)
    (row,) = mbcpp.sweep(
        scenario.replace(bands=[mbcpp.Band(f, tx_power_dbm=15) for f in (3.5e9, 3.8e9)]), {}
    ).itertuples()
    assert row.fix_rate > 0.95 and 0.9 < row.rmse_m / row.peb_known_m < 1.1 and row.peb_known_m > 1e-3


def test_a_survey_error_in_the_factory():
    links, places = factory("sparse")
    unstated = score(locate(in_a_poor_network(links, 0.002), height_m=1.5), places)
    assert unstated.fixed >= 0.9 and unstated.p50 <= 2.5e-3 and not unstated.wrong
    stated = score(locate(in_a_poor_network(links, 0.01), height_m=1.5, bs_position_std_m=0.01), places, 0.06)
    assert stated.p50 <= 9e-3 and stated.p80 <= 0.02 and not stated.wrong


@pytest.mark.parametrize(("survey_m", "n_known", "p50"), [(0.01, 0, 8e-3), (0.01, 4, 2.5e-3), (0.05, 4, 4e-3)])
def test_calibrating_the_factory(survey_m, n_known, p50):
    links, places = factory("sparse")
    fixes, others = calibrated(in_a_poor_network(links, survey_m, 1e-9, 1), places, survey_m, n_known)
    result = score(fixes, others)
    assert result.fixed >= 0.9 and result.p50 <= p50 and result.p80 <= 0.01 and not result.wrong
    assert result.honesty < 2


def test_the_largest_errors_that_are_promised():
    links, places = hall(200, 3)
    links = in_a_poor_network(links, 0.025, 0, 1)
    delays_m = np.random.default_rng(0).uniform(-3, 3, 36)
    result = score(*calibrated(links.replace(range_m=links.range_m + np.tile(delays_m, 200)), places, 0.025, 4))
    assert result.fixed > 0.95 and result.p50 < 4e-3 and not result.wrong


def test_phases_alone_are_calibrated_from_known_spots():
    places = np.random.default_rng(0).uniform([40, 20, 1.5], [46, 26, 1.5], (45, 3))
    links = in_a_poor_network(links_at(CEILING_M, places, (3.5e9,), (0.1, 0.01)), 0.002, 0, 1).replace(range_m=np.nan)
    first, options = links.select(links.epoch < 40), {"height_m": 1.5, "region_m": [[39, 19, 0], [47, 27, 3]]}
    with pytest.raises(mbcpp.InputError, match="known spots"):
        calibrate(first, **options)
    calibration = calibrate(first, known=dict(enumerate(places[:40])), bs_position_std_m=0.002, **options)
    result = score(locate(links.select(links.epoch >= 40), calibration=calibration, **options), places[40:])
    assert result.fixed == 1 and result.p80 < 3e-3


@pytest.mark.parametrize("places", [np.tile([44, 27, 1.5], (60, 1)), np.array([[44, 27, 1.5], [80, 20, 1.5]])])
def test_what_cannot_be_determined_is_named(places):
    links = in_a_poor_network(links_at(CEILING_M, places, (3.5e9, 3.8e9)), 0.01, 1e-9, 1)
    with pytest.raises(mbcpp.InputError, match="cannot be determined"):
        calibrate(links, height_m=1.5)


def test_the_commands_and_the_stored_calibration(tmp_path):
    links, places = hall(80, 2)
    links = in_a_poor_network(links, 0.01, 1e-9, 1)
    mbcpp.write_csv(links, tmp_path / "links.csv")
    pd.DataFrame(places[:4], columns=["x_m", "y_m", "z_m"]).to_csv(tmp_path / "spots.csv", index_label="epoch")
    flags = ["--height-m", 1.5, "--bs-position-std-m", 0.01, "--known", "spots.csv", "-o", "c.csv", "--plot", "c.png"]
    assert cli("calibrate", "links.csv", *flags, cwd=tmp_path).returncode == 0
    done = cli("locate", "links.csv", "--height-m", 1.5, "--calibration", "c.csv", "-o", "f.csv", cwd=tmp_path)
    assert np.abs(pd.read_csv(tmp_path / "f.csv")[["x_m", "y_m", "z_m"]] - places).max().max() < 0.01, done.stderr
    stored = mbcpp.read_calibration(ROOT / "tests" / "stored" / "calibration_v1.csv")
    links = mbcpp.read_measurements(ROOT / "tests" / "stored" / "hall_links_v1.csv")
    fixes = locate(links, height_m=1.5, calibration=stored)
    assert set(fixes.status) == {"fixed"} and errors(fixes, [44, 27, 1.5]).max() < 0.02


@pytest.mark.parametrize("n_units", [1, 2])
def test_reference_units_with_blocked_links(n_units):
    (links, places), spots = hall(100, 2), [[30, 20, 1.5], [90, 40, 1.5]][:n_units]
    units = []
    for k, spot in enumerate(spots):
        unit = links_at(CEILING_M, np.tile(spot, (100, 1)), (3.5e9, 3.8e9), (0.15, 0.01), seed=5 + k)
        hidden = unit.bs % 3 == k  # the same third of the BSs is always blocked
        scrambled = unit.phase_cycles + hidden * np.random.default_rng(k).random(len(unit))
        units.append(
            in_a_poor_network(unit.replace(range_m=unit.range_m + 9 * hidden, phase_cycles=scrambled), 0, 2e-10, 1)
        )
    links = in_a_poor_network(links, 0, 2e-10, 1)
    fixes = with_warnings(locate, links, height_m=1.5, reference=units, reference_position_m=spots)[0]
    result = score(fixes, places)
    assert result.fixed > 0.95 and not result.wrong
    assert_allclose(fixes.links.used.mean(), 16 / 18, atol=0.02)  # only the device's own blocked links are lost
