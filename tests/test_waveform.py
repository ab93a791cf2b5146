"""From channel responses to positions: ray-traced data, combs, wraps and bad links."""

import numpy as np
import pytest
from helpers import errors, outside_data, rms
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import Band, locate, measure, simulate_channels

STRONG = mbcpp.default_scenario().replace(tx_power_dbm=20)


def ray_traced(name):
    path = outside_data(f"raytraced/{name}.npz")
    fixes = locate(measure(path))
    return fixes, errors(fixes, np.load(path)["true_ue_m"])


def test_ray_traced_line_of_sight():
    fixes, error = ray_traced("line_of_sight")
    assert (fixes.status == "fixed").all() and len(error) == 10 and error.max() < 1e-3


def test_ray_traced_multipath():
    fixes, error = ray_traced("multipath")
    assert (
        not np.any((fixes.status == "fixed") & (error > 0.05))
        and np.median(error) < 0.5
        and np.all(error < 4 * fixes.std_m)
    )


def test_simulated_unresolved_echoes_are_never_confidently_wrong():
    rng, error, std, fixed = np.random.default_rng(0), [], [], []
    for seed in range(12):
        scenario = mbcpp.default_scenario(n_bs=8, layout_seed=seed).replace(
            bands=[Band(3.5e9), Band(3.7e9)], n_subcarriers=792, spacing_hz=120e3, tx_power_dbm=15
        )
        channels = simulate_channels(
            scenario, 4, seed=seed, echo_delays_s=rng.uniform(1e-9, 40e-9, 4), echo_powers_db=rng.uniform(-20, -6, 4)
        )
        fixes = locate(measure(channels))
        error, std, fixed = (
            np.r_[error, errors(fixes, 0)],
            np.r_[std, fixes.std_m],
            np.r_[fixed, fixes.status == "fixed"],
        )
    assert not np.any(fixed * (error > 0.05)) and np.mean(error < 4 * std) > 0.9


@pytest.mark.parametrize("options", [{"method": "single_path"}, {}, {"refine": False}])
def test_errors_follow_equations_7_and_8(options):
    scenario = mbcpp.default_scenario().replace(bands=[Band(3.5e9, tx_power_dbm=4)])
    budget, links = scenario.to_frame(), measure(simulate_channels(scenario, 300, clock_bias_s=0), **options)
    assert budget.snr_db.min() > 20
    range_error = (links.range_m.reshape(-1, 6) - budget.distance_m.to_numpy()) / budget.range_std_m.to_numpy()
    phase = np.exp(
        2j * np.pi * (links.phase_cycles.reshape(-1, 6) - budget.distance_m.to_numpy() / scenario.bands[0].wavelength_m)
    )
    variance = budget.phase_std_cycles.to_numpy() ** 2  # the offset is unknown, so phases are compared in pairs
    phase_error = np.angle(phase[:, ::2] / phase[:, 1::2]) / (2 * np.pi) / np.sqrt(variance[::2] + variance[1::2])
    loss = np.sqrt(4 / 3) if options.get("refine") is False else 1  # of ESPRIT's delay, on a square Hankel matrix
    assert_allclose([rms(range_error), rms(phase_error)], [loss, 1], rtol=0.1)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(60, 700), st.integers(1, 4))
def test_noiseless_paths_are_recovered(seed, n, n_paths):
    rng = np.random.default_rng(seed)
    delays = rng.random() + np.cumsum(rng.uniform(1.5, 6, n_paths)) / n
    gains = rng.uniform(0.3, 1, n_paths) * np.exp(2j * np.pi * rng.random(n_paths))
    paths = mbcpp.estimate_paths(gains @ np.exp(-2j * np.pi * np.outer(delays, np.arange(n) - (n - 1) / 2)), 1e3)
    wraps = np.rint(delays[0] - 1e3 * paths.delay_s[0])
    assert paths.n_paths == n_paths
    assert_allclose(1e3 * paths.delay_s[:n_paths] + wraps, delays, rtol=0, atol=1e-7)
    assert_allclose(paths.gain[:n_paths] * np.exp(-2j * np.pi * wraps * paths.cycles_per_period), gains, atol=1e-4)


def assert_solves(channels):
    fixes = locate(measure(channels))
    assert np.mean(fixes.status == "fixed") >= 0.8 and errors(fixes, 0).max() < 1e-3


@pytest.mark.parametrize("n_subcarriers", [612, 611])
@pytest.mark.parametrize("periods", [0, 1, 5])
def test_links_on_both_sides_of_the_wrap(n_subcarriers, periods):
    assert_solves(
        simulate_channels(STRONG.replace(n_subcarriers=n_subcarriers), 5, clock_bias_s=periods / 30e3 - 100 / 3e8)
    )


@pytest.mark.parametrize("spacing_hz", [120e3, 45e3])
def test_bands_with_different_spacings(spacing_hz):
    assert_solves(
        simulate_channels(
            STRONG.replace(
                bands=[
                    Band(3.5e9, tx_power_dbm=20),
                    Band(12e9, n_subcarriers=400, spacing_hz=spacing_hz, tx_power_dbm=20),
                ]
            ),
            5,
            clock_bias_s=7e-5,
        )
    )


@pytest.mark.parametrize("comb", [2, 4, 6, 12])
@pytest.mark.parametrize("unused", ["zero", "nan", "noise"])
def test_combs_with_an_offset_for_each_bs(comb, unused):
    channels = simulate_channels(
        STRONG.replace(tx_power_dbm=30), 5, clock_bias_s=19e-6, echo_delays_s=[200e-9], echo_powers_db=[-3]
    )
    off = np.broadcast_to(np.arange(612) % comb != (channels.bs % comb)[:, None], channels.response.shape)
    channels.response[off] = {"zero": 0, "nan": np.nan}.get(
        unused, np.random.default_rng(0).normal(0, 0.7, (off.sum(), 2)) @ [1, 1j]
    )
    assert_solves(channels)


def test_a_nulled_centre_and_uneven_guard_bands():
    channels = simulate_channels(STRONG.replace(tx_power_dbm=50), 5, echo_delays_s=[100e-9], echo_powers_db=[2])
    channels.response[..., [*range(20), 306, 611]] = 0
    assert_solves(channels)


def test_bad_links_are_dropped_with_a_warning():
    channels = simulate_channels(mbcpp.default_scenario(n_bs=8).replace(tx_power_dbm=10), 3)
    channels.response[0, 0], channels.response[0, 3], channels.response[2] = 0, np.nan, 0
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
    assert not mbcpp.estimate_paths(np.random.default_rng(0).normal(size=(1000, n, 2)) @ [1, 1j], 30e3).n_paths.any()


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
    noisy, clean = (mbcpp.estimate_paths(np.where(on, channels.response, gap), 30e3) for gap in (noise, 0))
    found = clean.n_paths > 0
    assert found.mean() > 0.9
    assert_allclose(noisy.delay_s[found], clean.delay_s[found], rtol=1e-9)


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
