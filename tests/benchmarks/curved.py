"""The curved bound beside simulation, on random layouts and pairs of bands."""

import numpy as np
from timing import best_of

import mbcpp

CARRIERS_GHZ = [2.1, 3.5, 3.8, 4.9, 7, 12, 15, 26, 28]


def near_threshold(seed):
    """A layout and a pair of bands, at the power where the curved bound's failure rate is 0.3%."""
    carriers = np.random.default_rng(seed).choice(CARRIERS_GHZ, 2, replace=False)
    scenario, low, high = mbcpp.default_scenario(layout_seed=seed), -16.0, 24.0
    for _ in range(8):
        scenario = scenario.replace(bands=[mbcpp.Band(1e9 * f, tx_power_dbm=(low + high) / 2) for f in carriers])
        too_weak = mbcpp.error_bounds(scenario, method="curved").failure_rate > 3e-3
        low, high = ((low + high) / 2, high) if too_weak else (low, (low + high) / 2)
    return scenario


def compare(scenario, n_trials):
    """The flat and the curved bound over the simulated RMSE, and the curved bound's time over the flat one's."""
    bounds = [lambda m=m: mbcpp.error_bounds(scenario, method=m).peb_mixed_m for m in ("tail", "curved")]
    halves = mbcpp.sweep(scenario, {"seed": [0, 1]}, n_trials=n_trials // 2).rmse_m
    flat_s, curved_s = best_of(3, *bounds)
    return *(bound() / np.sqrt(np.mean(halves**2)) for bound in bounds), curved_s / flat_s
