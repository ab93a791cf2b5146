"""Moving and resting devices with faults, for the tests and the benchmarks. Each case gives its links and its truth."""

import numpy as np
from cases import EIGHT_M, C, circle, links_at
from helpers import errors

import mbcpp

INTERVAL_S = 0.05
TWO_BANDS = (3.5e9, 3.8e9)


def timed(links, interval_s=INTERVAL_S):
    return links.replace(time_s=interval_s * links.epoch)


def is_wrong(fixes, truth_m):
    """Wrong integers move a position by a good part of a wavelength, and noise by five `std_m` never."""
    error_m = errors(fixes, truth_m)
    return (fixes.status == "fixed") & (error_m > 0.02) & (error_m > 5 * fixes.std_m)


def with_constant_errors(seed, path_m, share=None):
    """Five BSs on one band, with 0.3 m and 0.02 cycle, of whose variance 20 to 70% is constant."""
    rng = np.random.default_rng([seed, 21])
    share = rng.uniform(0.2, 0.7) if share is None else share
    std = np.array([0.3, 0.02])
    links = links_at(EIGHT_M[:5], path_m, (3.5e9,), np.sqrt(1 - share) * std, seed=seed)
    constant_m, constant_cycles = np.sqrt(share) * std[:, None] * rng.standard_normal((2, 5))
    links = links.replace(
        range_m=links.range_m + constant_m[links.bs],
        phase_cycles=links.phase_cycles + constant_cycles[links.bs],
        range_std_m=std[0],
        phase_std_cycles=std[1],
    )
    return timed(links), path_m


def at_rest(seed, n=120, share=None):
    place_m = np.random.default_rng([seed, 22]).uniform([2, 2], [38, 28])
    return with_constant_errors(seed, np.tile(place_m, (n, 1)), share)


def walk_with_constant_errors(seed):
    return with_constant_errors(seed, circle(120, seed))


def with_a_jump(seed):
    """The same walk is shifted at once by 0.1 to 0.6 m, which is too little for the ranges to show."""
    rng = np.random.default_rng([seed, 26])
    angle = rng.uniform(0, 2 * np.pi)
    path_m = circle(200, seed)
    path_m[60:] += rng.uniform(0.1, 0.6) * np.array([np.cos(angle), np.sin(angle)])
    return with_constant_errors(seed, path_m)


def with_a_step(seed, carriers=TWO_BANDS, rests=False):
    """Of five BSs, the one that the seed picks steps its phases partway."""
    rng = np.random.default_rng([seed, 23])
    path_m = np.tile(circle(1, seed), (200, 1)) if rests else circle(200, seed)
    links = links_at(EIGHT_M[:5], path_m, carriers, (0.1, 0.01), seed=seed)
    step_cycles = rng.uniform(0.1, 0.9, 2)[(links.carrier_hz > carriers[0]).astype(int)]
    has_stepped = (links.bs == seed % 5) & (links.epoch >= rng.integers(40, 140))
    return timed(links.replace(phase_cycles=links.phase_cycles + np.where(has_stepped, step_cycles, 0))), path_m


def stale_from_the_start(seed, n_stale, n_bs, carriers=(3.5e9,)):
    """The phases of some BSs are off by 0.1 to 0.9 cycle for the whole walk."""
    rng = np.random.default_rng([seed, 27])
    path_m = circle(240, seed)
    links = links_at(EIGHT_M[:n_bs], path_m, carriers, (0.1, 0.01), seed=seed)
    stale_cycles = np.zeros((n_bs, 2))
    stale_cycles[rng.choice(n_bs, n_stale, replace=False)] = rng.uniform(0.1, 0.9, (n_stale, 2))
    band = (links.carrier_hz > carriers[0]).astype(int)
    return timed(links.replace(phase_cycles=links.phase_cycles + stale_cycles[links.bs, band])), path_m


def stop_and_go(seed, n=200):
    """The places of a round that `n` epochs visit: a walk of up to 35 epochs, a rest as long, and so on."""
    rng = np.random.default_rng([seed, 28])
    spells = rng.integers(5, 36, n)
    is_walking = np.repeat(np.arange(n) % 2 == 0, spells)[:n]
    return rng.integers(0, 50) + np.cumsum(is_walking) - 1


def with_a_floor_echo(seed, n=120):
    """Eight BSs at a height of 6 m, whose paths have an echo off the floor that the stated noise knows nothing of."""
    rng = np.random.default_rng([seed, 29])
    path_m = np.c_[circle(n, seed), np.full(n, 1.5)]
    links = links_at(np.c_[EIGHT_M, np.full(8, 6.0)], path_m, TWO_BANDS, (0.1, 0.01), seed=seed)
    ue_m = path_m[links.epoch]
    extra_m = np.linalg.norm(ue_m * [1, 1, -1] - links.bs_m, axis=1) - np.linalg.norm(ue_m - links.bs_m, axis=1)
    echo = rng.uniform(0.3, 0.6, 8)[links.bs] * np.exp(2j * np.pi * extra_m * links.carrier_hz / C)
    range_m = links.range_m + extra_m * np.real(echo / (1 + echo))  # the group delay of the two paths together
    cycles = links.phase_cycles + np.angle(1 + echo) / (2 * np.pi)
    return timed(links.replace(range_m=range_m, phase_cycles=cycles)), path_m


def with_restarts(links, seed, first_epoch):
    """A sixth of the BSs step their phases by 0.15 to 0.85 cycle."""
    rng = np.random.default_rng([seed, 30])
    names = np.unique(links.bs)
    has_stepped = np.isin(links.bs, rng.choice(names, len(names) // 6, replace=False)) & (links.epoch >= first_epoch)
    step_cycles = rng.uniform(0.15, 0.85, 2)[(links.carrier_hz > links.carrier_hz.min()).astype(int)]
    return links.replace(phase_cycles=links.phase_cycles + np.where(has_stepped, step_cycles, 0))


def with_detours(seed, carriers=TWO_BANDS):
    """Three of eight paths get 2 to 30 cm longer partway."""
    rng = np.random.default_rng([seed, 24])
    path_m = circle(200, seed)
    links = links_at(EIGHT_M, path_m, carriers, (0.1, 0.01), seed=seed)
    of_bs_m = np.zeros(8)
    of_bs_m[rng.choice(8, 3, replace=False)] = rng.uniform(0.02, 0.3, 3)
    detour_m = np.where(links.epoch >= rng.integers(40, 140), of_bs_m[links.bs], 0)
    cycles = links.phase_cycles + detour_m * links.carrier_hz / C
    return timed(links.replace(range_m=links.range_m + detour_m, phase_cycles=cycles)), path_m


def in_turn(seed, offset_ppm=0.07, n=200):
    """Six BSs that are measured 3 ms apart, by a device at 1 m/s whose clock runs off."""
    rng = np.random.default_rng([seed, 25])
    epoch, bs, band = np.indices((n, 6, 2)).reshape(3, -1)
    time_s = INTERVAL_S * epoch + 0.003 * bs
    carrier_hz = np.array(TWO_BANDS)[band]

    def place_m(at_s):
        return [20, 15] + 8 * np.c_[np.cos(at_s / 8 + seed), np.sin(at_s / 8 + seed)]

    length_m = np.linalg.norm(place_m(time_s) - EIGHT_M[bs], axis=1) + C * 1e-6 * offset_ppm * time_s + 40
    links = mbcpp.Measurements(
        epoch=epoch,
        bs=bs,
        bs_m=EIGHT_M[bs],
        carrier_hz=carrier_hz,
        time_s=time_s,
        range_m=length_m + rng.normal(0, 0.1, len(bs)),
        range_std_m=0.1,
        phase_cycles=(length_m * carrier_hz / C + rng.random(2)[band] + rng.normal(0, 0.01, len(bs))) % 1,
        phase_std_cycles=0.01,
    )
    return links, place_m(INTERVAL_S * np.arange(n))


def ranges_alone(seed):
    path_m = circle(400, seed)
    return timed(links_at(EIGHT_M[:6], path_m, TWO_BANDS, (0.1, 0.01), seed=seed).replace(phase_cycles=np.nan)), path_m


def channel_sounding(seed, n=40):
    """72 carriers that lie 1 MHz apart, as in Bluetooth."""
    path_m = circle(n, seed)
    return timed(links_at(EIGHT_M[:5], path_m, 2.404e9 + 1e6 * np.arange(72), (1.0, 0.03), seed=seed)), path_m
