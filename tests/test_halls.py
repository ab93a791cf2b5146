"""Blocked links, multipath, and noise that is not as stated."""

import numpy as np
import pandas as pd
import pytest
from cases import CEILING_M, SIX_M, drive, factory, hall, hall_places, links_at
from helpers import errors, examples, fixed_errors, outside_data, rms, score, with_warnings
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import locate

HONEST = (0.7, 1.3)  # the RMSE over `std_m`: the package's target, and three standard errors of 100 epochs
WAVELENGTH_M = 0.0857  # at 3.5 GHz


def known_integer_bounds(links, places):
    models = (
        mbcpp.linear_model(links.select(links.epoch == e), at_m=places[e], known_height=True) for e in links.epochs
    )
    return np.array([np.sqrt(np.trace(np.linalg.pinv(model.fisher)[:2, :2])) for model in models])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fixed", "p50", "p80"), [("sparse", 0.95, 1e-3, 2e-3), ("dense", 0.8, 1.5e-3, 5e-3)])
def test_the_factories(name, fixed, p50, p80):
    """The limits are the package's targets for these halls. The bound is for a known set of direct links."""
    links, places = factory(name)
    result = score(locate(links, height_m=1.5), places)
    assert result.fixed >= fixed and result.p50 <= p50 and result.p80 <= p80 and not result.wrong
    assert HONEST[0] < result.honesty < HONEST[1]
    is_direct = np.load(outside_data(f"factory/{name}.npz"))["line_of_sight"][links.epoch, pd.factorize(links.bs)[0]]
    bound_m = np.median(known_integer_bounds(links.select(is_direct), places))
    assert result.p50 < HONEST[1] * bound_m  # the bound rests on the measured standard deviations, which are that good


def test_five_of_eighteen_are_blocked_and_found():
    links, places = hall(1000, 5)
    fixes = locate(links, height_m=1.5)
    result = score(fixes, places)
    assert result.fixed >= 0.97 and result.wrong <= 0.001  # the target, and the default `max_failure_rate`
    assert HONEST[0] < result.honesty < HONEST[1]
    # A detour within the ranges' noise, with two phases that fit by chance, hides about one blocked BS in a thousand.
    assert_allclose(np.mean(fixes.links.los_probability < 0.5), 5 / 18, atol=0.002)


def test_the_drive_with_default_options():
    links, truth, options = drive()
    result = score(locate(links, **options), truth, 0.15, 3)
    assert result.fixed >= 171 / 180 and result.p50 <= 0.012 and not result.wrong  # RTKLIB's, for each epoch alone


def test_the_street():
    path = outside_data("raytraced/multipath.npz")
    fixes = with_warnings(lambda: locate(mbcpp.measure(path)))[0]
    truth_m = np.load(path)["true_ue_m"]
    error_m, std_m = fixed_errors(fixes, truth_m, least_share=0.8)  # the dense factory's target
    assert 0.5 < rms(error_m) / rms(std_m) < 2  # the 99.9% range of nine epochs' RMSE is 0.5 to 1.6, with light tails
    # An echo that is weaker than the direct path turns a phase by less than a quarter cycle. Wrong integers cost more.
    assert errors(fixes, truth_m).max() < WAVELENGTH_M / 4
    assert np.all(errors(fixes, truth_m) < 4 * fixes.std_m)


@pytest.mark.parametrize(("understated", "tail_dof"), [(3, None), (1, 3), (10, 4)])
def test_noise_that_is_larger_or_heavier_than_stated(understated, tail_dof):
    links, places = hall(300, 2, tail_dof=tail_dof)
    links = links.replace(range_std_m=0.15 / understated, phase_std_cycles=0.01 / understated)
    result = score(locate(links, height_m=1.5), places)
    assert result.fixed > 0.95 and not result.wrong and HONEST[0] < result.honesty < HONEST[1]


@pytest.mark.parametrize(
    ("bs_m", "carriers"), [pytest.param(CEILING_M, (3.5e9, 3.8e9), marks=pytest.mark.slow), (SIX_M, (3.5e9,))]
)
def test_random_phases_do_not_fix(bs_m, carriers):
    places = hall_places(500) if len(bs_m) > 6 else np.tile([5.0, 10], (500, 1))
    links = links_at(bs_m, places, carriers, (0.15, 0.01))
    links = links.replace(phase_cycles=np.random.default_rng(1).random(len(links)))
    fixes = with_warnings(locate, links, height_m=1.5 if len(bs_m) > 6 else None)[0]
    assert not np.any(fixes.status == "fixed")  # the learnt model finds that the phases say nothing
    assert np.mean(errors(fixes, places) < 4 * fixes.std_m) > 0.97  # heavy tails, but half of Chebyshev's allowance


@pytest.mark.slow
@settings(max_examples=examples(15))
@given(st.integers(0, 10**6))
def test_any_hall_is_solved_honestly(seed):
    rng = np.random.default_rng(seed)
    n_bs = rng.integers(7, 16)
    bs_m = rng.uniform([0, 0, 5], [120, 60, 10], (n_bs, 3))
    carriers = [(3.5e9,), (3.5e9, 3.8e9), (2.6e9, 7e9)][seed % 3]
    places = hall_places(30, seed)
    range_std_m = rng.uniform(0.03, 0.3)
    n_blocked = rng.integers(0, n_bs - 3)
    links = links_at(bs_m, places, carriers, (range_std_m, 0.01), n_blocked, seed)
    fixes = with_warnings(locate, links, height_m=1.5)[0]
    is_covered = errors(fixes, places) < 6 * fixes.std_m  # four, with room for a noise learnt from 30 epochs
    assert np.all(is_covered[fixes.status == "fixed"])
    assert is_covered.mean() >= 0.9  # Chebyshev's bound lets one epoch of 36 be outside, and chance up to three of 30
    n_spare_phases = (n_bs - n_blocked - 1) * len(carriers) - 2
    if n_spare_phases >= 8:  # each makes a chance fit ten times rarer, and the ranges leave some thousands of places
        assert np.mean(fixes.status == "fixed") > 0.5


@pytest.mark.slow
def test_a_stated_line_of_sight_helps():
    links, places = hall(60, 12)
    late = links.range_m - np.linalg.norm(places[links.epoch] - links.bs_m, axis=1)
    direct = late - late.reshape(60, -1).min(axis=1)[links.epoch] < 0.8
    told, untold = (
        score(with_warnings(locate, m, height_m=1.5)[0], places)
        for m in (links.replace(los_probability=np.where(direct, 0.9, 0.1)), links)
    )
    assert told.fixed > untold.fixed > 0 and not told.wrong and not untold.wrong


def test_phases_without_delays():
    places = np.random.default_rng(0).uniform([40, 20, 1.5], [43, 23, 1.5], (8, 3))
    links = links_at(CEILING_M, places, (3.5e9,), (0.15, 0.01))
    some, none = (links.replace(range_m=np.where(links.bs < n, links.range_m, np.nan)) for n in (9, 0))
    assert score(locate(some, height_m=1.5), places).fixed == 1
    result = score(locate(none, height_m=1.5, region_m=[[39, 19, 0], [44, 24, 3]]), places)
    assert result.fixed == 1 and not result.wrong
    with pytest.raises(mbcpp.InputError, match="region"):
        locate(none, height_m=1.5)


def test_simulated_channels_of_a_hall():
    scenario = mbcpp.read_scenario("factory_small").replace(n_subcarriers=816, spacing_hz=120e3, tx_power_dbm=20)
    places = hall_places(30)
    errors = mbcpp.Impairments(blocked_share=0.25, n_echoes=20)
    links = mbcpp.measure(mbcpp.simulate_channels(scenario, trajectory_m=places, impairments=errors))
    result = score(locate(links, height_m=1.5), places)
    assert result.fixed > 0.8 and not result.wrong  # the dense factory's target
    assert 0.5 < np.mean(links.los_probability) < 0.75  # a mild opinion lies between even odds and the true share
