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


def against_simulation():
    pair = mbcpp.default_scenario().replace(bands=[mbcpp.Band(7e9), mbcpp.Band(28e9)], tx_power_dbm=-4.2)
    yield "7 and 28 GHz at -4.2 dBm", *(f"{ratio:.2f}" for ratio in compare(pair, 20_000))
    rows = np.array([compare(near_threshold(seed), 10_000) for seed in range(10)])
    within = np.sum(np.abs(np.log(rows[:, :2])) < np.log(1.5), axis=0)
    ranges = [f"{column.min():.2f} to {column.max():.2f}" for column in rows.T]
    yield "Layouts 0 to 9", *(f"{r}; {n} within 1.5" for r, n in zip(ranges[:2], within, strict=True)), ranges[2]
