"""The two real recordings, and the trials on them that the tests and the benchmarks share. Nothing here downloads."""

import os
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import outside_data, with_warnings
from scipy.ndimage import gaussian_filter

import mbcpp

ROOM = {"height_m": 0.74, "region_m": [[0, 0, 0], [8, 4, 2.4]]}
WAVELENGTH_M = 299_792_458 / 920e6


@contextmanager
def muloc_in_reach():
    """The user's cache if it has MULoc, and otherwise one that holds the outside data's copy of the raw logs."""
    with mock.patch.dict(os.environ, MBCPP_OFFLINE="1"), tempfile.TemporaryDirectory() as folder:
        try:
            mbcpp.datasets.muloc(1)
            mbcpp.datasets.muloc(2)
        except mbcpp.InputError:
            Path(folder, "muloc").symlink_to(outside_data("muloc/raw"))
            os.environ["MBCPP_DATA"] = folder
        yield


@cache
def muloc_runs():
    with muloc_in_reach():
        return {run: mbcpp.datasets.muloc(run) for run in (1, 2)}


def techtile(run):
    with mock.patch.dict(os.environ, MBCPP_OFFLINE="1"):
        try:
            return mbcpp.datasets.techtile(run)
        except mbcpp.InputError:
            pytest.skip("Techtile is not in the cache. `mbcpp example techtile` downloads it")


def muloc_calibration(run, only_ends=False):
    """From every tenth epoch, with the two ends known."""
    links, truth = muloc_runs()[run]
    truth = truth[truth.epoch % 10 == 0]
    rows = np.isin(links.epoch, truth.epoch) if only_ends else links.epoch % 10 == 0
    return mbcpp.calibrate(links.select(rows), known=truth)


def muloc_ends(run, every=1):
    """The links of the resting tag, and its true position in each of their epochs."""
    links, truth = muloc_runs()[run]
    truth = truth[::every]
    return links.select(np.isin(links.epoch, truth.epoch)), truth[["x_m", "y_m"]].to_numpy()


def split_stops(links, truth):
    """The calibration from every fourth stop, the other stops' links, and their true positions."""
    calibration = mbcpp.calibrate(links.select(links.epoch % 4 == 0), known=truth[truth.epoch % 4 == 0], **ROOM)
    return calibration, links.select(links.epoch % 4 != 0), truth[truth.epoch % 4 != 0][["x_m", "y_m"]].to_numpy()


def locate_stops(links, truth):
    """The fixes of the stops that are not known spots, and their errors."""
    calibration, others, true_m = split_stops(links, truth)
    fixes, _ = with_warnings(mbcpp.locate, others, calibration=calibration, **ROOM)
    return fixes, np.linalg.norm(fixes.position_m[:, :2] - true_m, axis=1)


class MatchedFilter:
    """The baseline, written without the package: the largest sum of arrows on a grid of 3 cm."""

    def __init__(self, links, truth, by_amplitude=False):
        _, first, antenna = np.unique(links.bs, return_index=True, return_inverse=True)
        self.bs_m = links.bs_m[first]
        size = links.phase_std_cycles**-2.0 if by_amplitude else 1
        arrows = np.zeros((len(truth), len(first)), complex)
        arrows[links.epoch, antenna] = size * np.exp(2j * np.pi * links.phase_cycles)

        place_m = truth[["x_m", "y_m", "z_m"]].to_numpy()
        residuals = arrows[::4] * self._steering(place_m[::4])
        constant = residuals.sum(axis=0)
        for _ in range(20):  # each spot's offset and each antenna's constant, in turn
            offset = residuals @ np.exp(-1j * np.angle(constant))
            constant = np.exp(-1j * np.angle(offset)) @ residuals
        is_scored = np.arange(len(truth)) % 4 != 0
        self.all_arrows = arrows * np.exp(-1j * np.angle(constant))
        self.arrows = self.all_arrows[is_scored]
        self.is_scored = is_scored
        self.true_m = place_m[is_scored, :2]

    def _steering(self, points_m):
        return np.exp(-2j * np.pi * np.linalg.norm(points_m[:, None] - self.bs_m, axis=2) / WAVELENGTH_M)

    def _grid_m(self):
        axes = np.meshgrid(np.arange(0, 8, 0.03), np.arange(0, 4, 0.03), [ROOM["height_m"]])
        return np.stack(axes, axis=-1)[:, :, 0]

    def errors(self):
        grid_m = self._grid_m().reshape(-1, 3)
        steering = self._steering(grid_m)
        best = [np.abs(steering @ stop).argmax() for stop in self.arrows]
        return np.linalg.norm(grid_m[best, :2] - self.true_m, axis=1)

    def tracked_errors(self, std_cycles=0.16):
        """Of a filter on the same grid, which blurs by 15 cm at each step, with von Mises noise."""
        grid_m = self._grid_m()
        steering = self._steering(grid_m.reshape(-1, 3))
        concentration = (2 * np.pi * std_cycles) ** -2 / np.median(np.abs(self.all_arrows))
        belief = np.ones(grid_m.shape[:2])
        best = []
        for stop in self.all_arrows:
            height = concentration * np.abs(steering @ stop).reshape(belief.shape)
            belief = (gaussian_filter(belief, 0.15 / 0.03) + 1e-9) * np.exp(height - height.max())
            belief /= belief.max()
            best.append(belief.argmax())
        return np.linalg.norm(grid_m.reshape(-1, 3)[best][self.is_scored, :2] - self.true_m, axis=1)
