"""Halls, networks and walks with their truth, for the tests and the benchmarks."""

import runpy
from functools import cache

import numpy as np
import pandas as pd
from helpers import outside_data, outside_json

import mbcpp

C = 299_792_458.0
CEILING_M = mbcpp.read_scenario("factory_small").bs_m
SIX_M = np.array([[0, 40], [35, -20], [-35, -20], [60, 55], [-50, 45], [10, -60]], float)

EIGHT_M = np.array([[0, 0], [40, 2], [42, 30], [-2, 28], [20, -8], [18, 38], [-10, 12], [50, 15]], float)


def links_at(bs_m, ue_m, carriers=(3.5e9, 12e9), noise=(0.1, 0.005), n_blocked=0, seed=0, tail_dof=None):
    """The measurement model, written without `simulate`. `ue_m` has a row for each epoch."""
    rng = np.random.default_rng(seed)
    f = np.array(carriers)
    n = len(ue_m)
    n_bs = len(bs_m)
    shape = n, n_bs, len(f)
    distance = np.linalg.norm(np.asarray(ue_m)[:, None] - bs_m, axis=2)[..., None]
    blocked = rng.permuted(np.tile(np.arange(n_bs) < n_blocked, (n, 1)), axis=1)[..., None]
    errors = rng.standard_t(tail_dof, (2, *shape)) if tail_dof else rng.standard_normal((2, *shape))
    late = np.where(blocked, rng.exponential(10, distance.shape), 0) + rng.uniform(-100, 100, (n, 1, 1))
    offset = rng.random((n, 1, len(f)))
    phase = distance * f / C + offset + np.where(blocked, rng.random(shape), 0) + noise[1] * errors[1]
    epoch, bs, band = np.indices(shape).reshape(3, -1)
    return mbcpp.Measurements(
        epoch=epoch,
        bs=bs,
        bs_m=np.asarray(bs_m)[bs],
        carrier_hz=f[band],
        range_m=(distance + late + noise[0] * errors[0]).ravel(),
        phase_cycles=phase.ravel() % 1,
        range_std_m=noise[0],
        phase_std_cycles=noise[1],
    )


def hall_places(n, seed=0):
    return np.random.default_rng([seed, 9]).uniform([0, 0, 1.5], [120, 60, 1.5], (n, 3))


def hall(n, n_blocked=0, seed=0, carriers=(3.5e9, 3.8e9), **options):
    """Devices under 18 ceiling BSs, with noise of 0.15 m and 0.01 cycle."""
    places = hall_places(n, seed)
    return links_at(CEILING_M, places, carriers, (0.15, 0.01), n_blocked, seed, **options), places


def factory_channels(name, seed=0):
    paths = np.load(outside_data(f"factory/{name}.npz"))
    return runpy.run_path(str(outside_data("factory/to_channels.py")))["channels"](paths, seed)


def narrow_factory(name, n_subcarriers):
    """The same links from the middle subcarriers alone, each of which is 120 kHz wide."""
    channels = factory_channels(name)
    first = (channels["response"].shape[-1] - n_subcarriers) // 2
    channels["response"] = channels["response"][..., first : first + n_subcarriers]
    return mbcpp.measure(channels), channels["true_ue_m"]


def warehouse(carriers_ghz, bandwidth_mhz, n_bs=12, visits=slice(None)):
    """The measured links of the robot's round, and its places. `visits` picks the place of each epoch."""
    paths = dict(np.load(outside_data("warehouse/paths.npz")))
    make_channels = runpy.run_path(str(outside_data("warehouse/to_channels.py")))["channels"]
    channels = make_channels(paths, carriers_ghz, bandwidth_mhz, n_bs, visits)
    return mbcpp.measure(channels), channels["true_ue_m"]


@cache
def factory(name):
    """The measured links of 3GPP's "sparse" or "dense" factory, and the devices' places."""
    channels = factory_channels(name)
    return mbcpp.measure(channels), channels["true_ue_m"]


def in_a_poor_network(links, survey_m, delay_s=0.0, phase_cycles=0.0, seed=0):
    """The same links with a survey error, cut at two standard deviations, and constant delays and phases."""
    rng = np.random.default_rng([seed, 7])
    bs = pd.factorize(links.bs)[0]
    band = pd.factorize(links.carrier_hz)[0]
    draws = rng.standard_normal(10_000)
    shift_m = survey_m * draws[np.abs(draws) < 2][: 3 * (bs.max() + 1)].reshape(-1, 3)
    delay = rng.standard_normal((bs.max() + 1, band.max() + 1))
    phase = rng.random(delay.shape)
    return links.replace(
        bs_m=links.bs_m + shift_m[bs, : links.bs_m.shape[1]],
        range_m=links.range_m + C * delay_s * delay[bs, band],
        phase_cycles=links.phase_cycles + phase_cycles * phase[bs, band],
    )


def calibrated(links, places, survey_m, n_known=0):
    """Calibrate on the first half of the devices. Returns the fixes of the others, and their places."""
    half = len(places) // 2
    known = {k: places[k] for k in range(n_known)} or None
    calibration = mbcpp.calibrate(
        links.select(links.epoch < half), height_m=1.5, bs_position_std_m=survey_m, known=known
    )
    return mbcpp.locate(links.select(links.epoch >= half), height_m=1.5, calibration=calibration), places[half:]


def walk(seed, sharp=False, n=600):
    """A curved walk at 1 m/s and 20 Hz. A sharp one has three sudden turns and a stop."""
    rng = np.random.default_rng(seed)
    time_s = 0.05 * np.arange(n)
    speed = np.ones(n)
    turning = rng.uniform(0.1, 0.4) + 0.3 * np.sin(time_s / 3 + rng.uniform(0, 6))
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(0.05 * turning)
    for k in rng.integers(50, 550, 3 if sharp else 0):
        heading[k:] += rng.choice([-1, 1]) * rng.uniform(1, 3)
    stop = rng.integers(50, 500)
    if sharp:
        speed[stop : stop + 60] = 0
    return time_s, np.cumsum(0.05 * speed[:, None] * np.c_[np.cos(heading), np.sin(heading)], axis=0)


def circle(n, start_rad=0.0):
    """A walk round the middle of `EIGHT_M`, at a radius of 8 m, 1.2 m/s and 20 Hz."""
    angle = start_rad + 1.2 / 8 * 0.05 * np.arange(n)
    return [20, 15] + 8 * np.c_[np.cos(angle), np.sin(angle)]


def weak_walk(layout_seed, seed, sharp=False):
    """One band, at the power where the integers fail 2 times in 3. One BS is lost for 3 s, and all for 1 s."""
    scenario = mbcpp.default_scenario(layout_seed=layout_seed).replace(bands=[mbcpp.Band(3.5e9)])
    time_s, path_m = walk(seed, sharp)
    low_dbm = -30
    high_dbm = 20
    for _ in range(7):
        power_dbm = (low_dbm + high_dbm) / 2
        scenario = scenario.replace(tx_power_dbm=power_dbm, ue_m=path_m[300])
        if mbcpp.error_bounds(scenario, method="monte_carlo").failure_rate > 2 / 3:
            low_dbm = power_dbm
        else:
            high_dbm = power_dbm
    links = mbcpp.simulate(scenario, trajectory_m=path_m, time_s=time_s, seed=seed)
    lost = ((links.bs == 1) & (links.time_s >= 8) & (links.time_s < 11)) | ((links.time_s >= 18) & (links.time_s < 19))
    return scenario, links.select(~lost), path_m


def known_integer_bounds(links, path_m):
    """The known-integer bound of each epoch, with the links that it has."""
    models = (mbcpp.linear_model(links.select(links.epoch == e), at_m=path_m[e]) for e in links.epochs)
    return np.array([np.sqrt(np.trace(np.linalg.inv(model.fisher)[:2, :2])) for model in models])


def drive():
    """The real drive: its links, its truth, and the options that subtract the reference."""
    rover, reference = (mbcpp.read_measurements(outside_data(f"gnss_drive/{n}.csv")) for n in ("rover", "reference"))
    options = {
        "reference": reference,
        "reference_position_m": outside_json("gnss_drive/truth.json")["reference_ecef_m"],
    }
    return rover, pd.read_csv(outside_data("gnss_drive/truth.csv")).to_numpy()[:, 1:], options
