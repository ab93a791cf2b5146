"""From channel responses to positions: ray-traced data, combs, wraps and bad links."""

import numpy as np
import pytest
from helpers import errors, outside_data, rms
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import Band, locate, measure, simulate_channels

STRONG = mbcpp.default_scenario().replace(tx_power_dbm=20)
MAX_STDS = 4  # a Gaussian error passes four times its RMS with a chance below 1e-4
WRONG_FIX_M = 0.04  # wrong integers move a position by about a wavelength, and this is half of one at 3.7 GHz


def ray_traced(name):
    path = outside_data(f"raytraced/{name}.npz")
    fixes = locate(measure(path))
    return fixes, errors(fixes, np.load(path)["true_ue_m"])


def test_ray_traced_line_of_sight():
    fixes, error = ray_traced("line_of_sight")
    assert fixes.status.tolist() == ["fixed"] * 10
    assert np.all(error < MAX_STDS * fixes.std_m)
    assert error.max() < 1e-3  # with no echoes, a carrier phase is to give under a millimetre


def test_ray_traced_multipath():
    fixes, error = ray_traced("multipath")
    is_fixed = fixes.status == "fixed"
    assert is_fixed.mean() > 0.5  # most, so that the median error is a fix's too
    assert error[is_fixed].max() < WRONG_FIX_M
    assert np.all(error < MAX_STDS * fixes.std_m)


@pytest.mark.slow
def test_simulated_unresolved_echoes_are_never_confidently_wrong():
    rng = np.random.default_rng(0)
    all_fixes = []
    for seed in range(12):
        scenario = mbcpp.default_scenario(n_bs=8, layout_seed=seed).replace(
            bands=[Band(3.5e9), Band(3.7e9)], n_subcarriers=792, spacing_hz=120e3, tx_power_dbm=15
        )
        channels = simulate_channels(
            scenario, 4, seed=seed, echo_delays_s=rng.uniform(1e-9, 40e-9, 4), echo_powers_db=rng.uniform(-20, -6, 4)
        )
        all_fixes.append(locate(measure(channels)))
    error_m = np.concatenate([errors(fixes, 0) for fixes in all_fixes])
    std_m = np.concatenate([fixes.std_m for fixes in all_fixes])
    is_fixed = np.concatenate([fixes.status == "fixed" for fixes in all_fixes])
    assert is_fixed.mean() > 0.5  # most, or there would be little to be wrong about
    assert error_m[is_fixed].max() < WRONG_FIX_M
    assert np.mean(error_m < MAX_STDS * std_m) >= 1 - 1 / MAX_STDS**2  # Chebyshev, as echoes are not Gaussian


@pytest.mark.parametrize("options", [{"method": "single_path"}, {}, {"refine": False}])
def test_errors_follow_equations_7_and_8(options):
    scenario = mbcpp.default_scenario().replace(bands=[Band(3.5e9, tx_power_dbm=4)])
    budget = scenario.to_frame()
    assert budget.snr_db.min() > 20  # the equations are bounds, which are met at a high SNR
    links = measure(simulate_channels(scenario, 300, clock_bias_s=0), **options)
    distance_m = budget.distance_m.to_numpy()
    range_error = (links.range_m.reshape(-1, 6) - distance_m) / budget.range_std_m.to_numpy()
    offset_cycles = links.phase_cycles.reshape(-1, 6) - distance_m / scenario.bands[0].wavelength_m
    phase = np.exp(2j * np.pi * offset_cycles)
    variance = budget.phase_std_cycles.to_numpy() ** 2  # the offset is unknown, so phases are compared in pairs
    phase_error = np.angle(phase[:, ::2] / phase[:, 1::2]) / (2 * np.pi) / np.sqrt(variance[::2] + variance[1::2])
    loss = np.sqrt(4 / 3) if options.get("refine") is False else 1  # of ESPRIT's delay, on a square Hankel matrix
    # The RMS of n Gaussian errors scatters by 1 / sqrt(2 n) of itself.
    assert_allclose(rms(range_error), loss, rtol=MAX_STDS / np.sqrt(2 * range_error.size))
    assert_allclose(rms(phase_error), 1, rtol=MAX_STDS / np.sqrt(2 * phase_error.size))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(60, 700), st.integers(1, 4))
def test_noiseless_paths_are_recovered(seed, n, n_paths):
    rng = np.random.default_rng(seed)
    delays = rng.random() + np.cumsum(rng.uniform(1.5, 6, n_paths)) / n
    gains = rng.uniform(0.3, 1, n_paths) * np.exp(2j * np.pi * rng.random(n_paths))
    paths = mbcpp.estimate_paths(gains @ np.exp(-2j * np.pi * np.outer(delays, np.arange(n) - (n - 1) / 2)), 1e3)
    wraps = np.rint(delays[0] - 1e3 * paths.delay_s[0])
    assert paths.n_paths == n_paths
    # The fit's ridge shrinks a gain by 1e-12 of itself, and a delay's rounding turns it by about as much.
    assert_allclose(1e3 * paths.delay_s[:n_paths] + wraps, delays, rtol=0, atol=1e-11 / n)
    unwrapped_gains = paths.gain[:n_paths] * np.exp(-2j * np.pi * wraps * paths.cycles_per_period)
    assert_allclose(unwrapped_gains, gains, rtol=0, atol=1e-11)


def assert_solves(channels):
    """For variants of STRONG. None has over twice its bound, and all are far too strong to miss an integer."""
    fixes = locate(measure(channels))
    assert set(fixes.status) == {"fixed"}
    assert errors(fixes, 0).max() < MAX_STDS * 2 * mbcpp.error_bounds(STRONG).peb_known_m


@pytest.mark.parametrize("n_subcarriers", [612, 611])
@pytest.mark.parametrize("periods", [0, 1, 5])
def test_links_on_both_sides_of_the_wrap(n_subcarriers, periods):
    clock_bias_s = periods / 30e3 - 100 / 3e8  # the delays wrap at a distance of 100 m
    assert_solves(simulate_channels(STRONG.replace(n_subcarriers=n_subcarriers), 5, clock_bias_s=clock_bias_s))


@pytest.mark.parametrize("spacing_hz", [120e3, 45e3])
def test_bands_with_different_spacings(spacing_hz):
    bands = [Band(3.5e9, tx_power_dbm=20), Band(12e9, n_subcarriers=400, spacing_hz=spacing_hz, tx_power_dbm=20)]
    assert_solves(simulate_channels(STRONG.replace(bands=bands), 5, clock_bias_s=7e-5))


@pytest.mark.parametrize("comb", [2, 4, 6, 12])
@pytest.mark.parametrize("unused", ["zero", "nan", "noise"])
def test_combs_with_an_offset_for_each_bs(comb, unused):
    channels = simulate_channels(
        STRONG.replace(tx_power_dbm=30), 5, clock_bias_s=19e-6, echo_delays_s=[200e-9], echo_powers_db=[-3]
    )
    off = np.broadcast_to(np.arange(612) % comb != (channels.bs % comb)[:, None], channels.response.shape)
    noise = np.random.default_rng(0).normal(0, 0.7, (off.sum(), 2)) @ [1, 1j]
    channels.response[off] = {"zero": 0, "nan": np.nan, "noise": noise}[unused]
    assert_solves(channels)


def test_a_nulled_centre_and_uneven_guard_bands():
    channels = simulate_channels(STRONG.replace(tx_power_dbm=50), 5, echo_delays_s=[100e-9], echo_powers_db=[2])
    channels.response[..., [*range(20), 306, 611]] = 0
    assert_solves(channels)


def test_bad_links_are_dropped_with_a_warning():
    channels = simulate_channels(mbcpp.default_scenario(n_bs=8).replace(tx_power_dbm=10), 3)
    channels.response[0, 0] = 0
    channels.response[0, 3] = np.nan
    channels.response[2] = 0
    channels.response[1, 5] = np.random.default_rng(0).normal(size=(612, 2)) @ [1, 1j]
    with (
        pytest.warns(mbcpp.InputWarning, match="18 of 48 links as all zeros or NaN"),
        pytest.warns(mbcpp.InputWarning, match="noise: BS 2 at 12 GHz in epoch 1"),
    ):
        links = measure(channels)
    with pytest.warns(mbcpp.InputWarning, match="failed"):
        assert locate(links).status.tolist() == ["fixed", "fixed", "failed"]


@pytest.mark.parametrize("n", [12, 51, 612])
def test_noise_is_not_taken_for_a_path(n):
    """The threshold is set for about one false path in a million responses."""
    noise = np.random.default_rng(0).normal(size=(1000, n, 2)) @ [1, 1j]
    assert not mbcpp.estimate_paths(noise, 30e3).n_paths.any()


def test_shapes_that_disagree_are_named():
    arrays = vars(simulate_channels(STRONG))
    with pytest.raises(ValueError, match=r"response has shape \(1, 12, 612\).*bs_m has shape \(6, 2\)"):
        measure(**arrays | {"bs_m": STRONG.bs_m})
    with pytest.raises(ValueError, match="complex"):
        measure(**arrays | {"response": np.abs(arrays["response"])})


@pytest.mark.parametrize("comb", [2, 4, 12])
def test_a_weak_comb_with_noise_in_its_gaps_equals_one_with_zeros(comb):
    channels = simulate_channels(STRONG.replace(tx_power_dbm=10), 10)
    on = np.arange(612) % comb == channels.bs[:, None] % comb
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (*channels.response.shape, 2)) @ [1, 1j]
    noisy = mbcpp.estimate_paths(np.where(on, channels.response, noise), 30e3)
    clean = mbcpp.estimate_paths(np.where(on, channels.response, 0), 30e3)
    found = clean.n_paths > 0
    assert found.mean() > 0.9  # the weakest links keep 16 dB on the widest comb, and a path needs about 13
    assert_allclose(noisy.delay_s[found], clean.delay_s[found], rtol=1e-9)  # the same samples, so only rounding


@pytest.mark.parametrize("power_dbm", [10, 30])
def test_guard_bands_that_hold_noise_give_a_warning(power_dbm):
    arrays = vars(simulate_channels(STRONG.replace(tx_power_dbm=power_dbm)))
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (2, 1, 12, 14, 2)) @ [1, 1j]
    with pytest.warns(mbcpp.InputWarning) as caught:
        measure(arrays | {"response": np.concatenate([noise[0], arrays["response"], noise[1]], axis=2)})
    assert "guard bands" in str(caught[0].message)


def test_wraps_between_three_bss_are_in_doubt():
    scenario = STRONG.replace(bs_m=[[0, 0], [210, 60], [30, 150]], ue_m=[5, 5], n_subcarriers=288, spacing_hz=120e3)
    channels = simulate_channels(scenario.replace(tx_power_dbm=40))
    channels.response[..., np.arange(288) % 12 > 0] = 0
    with pytest.warns(mbcpp.InputWarning, match="more than one position"):
        measure(channels)
