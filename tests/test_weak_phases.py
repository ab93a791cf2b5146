"""Phases that have no integer worth choosing, and where a `float` position lies."""

import numpy as np
import pytest
from cases import CEILING_M, EIGHT_M, C, links_at
from helpers import errors, rms, with_warnings
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.stats import vonmises

import mbcpp
from mbcpp import locate
from mbcpp.multipath.likelihood import direct_phase, precise_bell, weak_bell

ANTENNAS_M = np.array(
    [[x, y, 2.4 + 0.3 * (x + y) % 0.5] for x in np.linspace(0.5, 7.5, 8) for y in (0.5, 1.5, 2.5, 3.5)]
)
ROOM_M = [[0, 0, 0], [8, 4, 2]]
CYCLE = (np.arange(2000) + 0.5) / 2000 - 0.5


def stops(n, seed=0):
    return np.random.default_rng([seed, 5]).uniform([1, 1, 0.7], [7, 3, 0.7], (n, 3))


@given(st.floats(0.005, 0.49), st.floats(2, 1000), st.floats(1e-6, 0.9))
def test_a_phase_has_a_density(std_cycles, dof, fault_share):
    model = mbcpp.ErrorModel(tail_dof=dof, fault_share=fault_share)
    assert_allclose(direct_phase(CYCLE, np.array([std_cycles]), model).mean(), 1, atol=0.005)


def test_the_weak_bell_is_that_of_von_mises_or_of_a_precise_phase():
    von_mises = 2 * np.pi * vonmises.pdf(2 * np.pi * CYCLE, 1 / (2 * np.pi * 0.2) ** 2)
    assert_allclose(weak_bell(CYCLE, np.array([0.2]), 1e6), von_mises, rtol=1e-4)
    near = np.linspace(-0.08, 0.08, 9)  # at the limit between the two forms, the chord is 1% short of the arc
    assert_allclose(weak_bell(near, np.array([0.08]), 30), precise_bell(near, np.array([0.08]), 30), rtol=0.05)


def brute_force_m(links, n_epochs):
    """The matched filter on a grid of 3 cm, at the known height."""
    grid_m = np.stack(np.meshgrid(np.arange(0, 8, 0.03), np.arange(0, 4, 0.03), [0.7]), axis=-1).reshape(-1, 3)
    steering = np.exp(-2j * np.pi * np.linalg.norm(grid_m[:, None] - ANTENNAS_M, axis=2) * 920e6 / C)
    arrows = np.exp(2j * np.pi * links.phase_cycles).reshape(n_epochs, -1)
    return grid_m[np.abs(arrows @ steering.T).argmax(axis=1)]


@pytest.mark.parametrize("stated_cycles", [0.17, 0.02])
def test_phases_alone_find_the_peak_of_the_matched_filter(stated_cycles):
    places_m = stops(40)
    links = links_at(ANTENNAS_M, places_m, (920e6,), (1, 0.17)).replace(range_m=np.nan, phase_std_cycles=stated_cycles)
    fixes = locate(links, height_m=0.7, region_m=ROOM_M)
    assert np.mean(errors(fixes, brute_force_m(links, 40)) < 0.1) >= 0.8  # two close peaks may swap their ranks
    assert np.mean(errors(fixes, places_m) < 3 * fixes.std_m) > 8 / 9  # Chebyshev's bound
    assert set(fixes.reason) == {"the phases are too noisy for their integers to be trusted"}


@pytest.mark.parametrize(
    ("options", "stated_cycles"),
    [({"height_m": 0.7}, 0.02), pytest.param({"region_m": ROOM_M}, 0.15, marks=pytest.mark.slow)],
)
def test_weak_phases_on_two_carriers_improve_on_the_ranges(options, stated_cycles):
    places_m = stops(8)
    links = links_at(ANTENNAS_M, places_m, (920e6, 1.2e9), (1.0, 0.15)).replace(phase_std_cycles=stated_cycles)
    fixes, _ = with_warnings(locate, links, **options)
    error_m = errors(fixes, places_m)
    # One phase is 4 cm off, and the height is known some times less well than that. The ranges leave 20 cm and more.
    assert np.median(error_m) < (0.04 if "height_m" in options else 0.12)
    assert np.all(error_m < 4 * fixes.std_m)


def test_random_phases_are_not_taken_for_weak_ones():
    places_m = stops(30)
    links = links_at(ANTENNAS_M, places_m, (920e6,), (1, 0.17)).replace(range_m=np.nan)
    links = links.replace(phase_cycles=np.random.default_rng(1).random(len(links)))
    fixes, _ = with_warnings(locate, links, height_m=0.7, region_m=ROOM_M)
    assert rms(errors(fixes, places_m)) < 1.3 * rms(fixes.std_m)
    with pytest.raises(mbcpp.InputError, match="cannot be determined"):
        mbcpp.calibrate(links, known=dict(enumerate(places_m)), height_m=0.7)


def test_a_calibration_finds_which_weak_links_are_noisier():
    places_m = stops(80)
    links = links_at(ANTENNAS_M, places_m, (920e6,), (1, 0.1)).replace(range_m=np.nan, phase_std_cycles=0.15)
    is_noisy = links.bs % 2 == 1
    noise_cycles = np.where(is_noisy, np.random.default_rng(2).normal(0, 0.2, len(links)), 0)
    links = links.replace(phase_cycles=links.phase_cycles + noise_cycles + 0.37 * links.bs)
    calibration = mbcpp.calibrate(links, known=dict(enumerate(places_m)), height_m=0.7)
    found_cycles = 0.15 * calibration.correction[calibration.quantity == "phase_scale"]
    assert found_cycles[0::2].max() < found_cycles[1::2].min()
    assert_allclose(np.median(found_cycles[0::2]), 0.1, rtol=0.2)  # 80 spots give one link's noise to about a tenth


@pytest.mark.parametrize("error_model", [None, mbcpp.ErrorModel(tail_dof=30)])
def test_a_float_position_lies_on_a_peak(error_model):
    places_m = np.tile([12.0, 9], (100, 1))
    links = links_at(EIGHT_M[:5], places_m, (3.5e9,), (0.15, 0.015))
    fixes = locate(links, error_model=error_model)
    is_float = fixes.status == "float"
    assert is_float.mean() > 0.5
    residuals = fixes.links.phase_residual_cycles.abs().groupby(links.epoch).max()
    assert np.mean(residuals[is_float] < 0.075) > 0.95  # five standard deviations. Between peaks they are random
    assert rms(errors(fixes, places_m)) < 1.5 * rms(fixes.std_m)


def poor_ranges():
    places_m = np.random.default_rng(0).uniform([0, 0, 1.5], [120, 60, 1.5], (40, 3))
    links = links_at(CEILING_M[::2], places_m, (3.5e9,), (10, 0.01), n_blocked=3, tail_dof=2)
    return links.replace(phase_cycles=np.nan), places_m


@pytest.mark.parametrize("options", [{"error_model": mbcpp.ErrorModel()}, {"method": "delay"}])
def test_a_float_estimate_keeps_to_the_region(options):
    region_m = np.array([[0, 0, 0], [120, 60, 3]])
    fixes, _ = with_warnings(locate, poor_ranges()[0], region_m=region_m, **options)
    position_m = fixes.position_m[fixes.status == "float"]
    assert len(position_m) > 30
    assert np.all((position_m >= region_m[0]) & (position_m <= region_m[1]))
    assert np.nanmax(np.diagonal(fixes.covariance_m2, axis1=1, axis2=2) / region_m[1] ** 2) <= 1 / 3 + 1e-9


def test_poor_ranges_do_not_carry_a_position_far_from_the_site():
    links, places_m = poor_ranges()
    fixes, _ = with_warnings(locate, links, height_m=1.5, error_model=mbcpp.ErrorModel())
    assert errors(fixes, places_m).max() < np.hypot(120, 60)


def test_good_ranges_do():
    far_m = np.tile([400.0, 300], (20, 1))
    links = links_at(EIGHT_M, far_m, noise=(0.001, 0.005), n_blocked=1).replace(phase_cycles=np.nan)
    fixes = locate(links, error_model=mbcpp.ErrorModel())
    assert np.all(errors(fixes, far_m) < 4 * fixes.std_m)
    assert np.median(fixes.std_m) < 5  # a hundredth of the distance
