"""Slow echoes: that the tracker finds them, that it sees none where there are none, and what it makes of them."""

import numpy as np
import pytest
import tracks
from cases import EIGHT_M, circle, links_at
from helpers import SEEDS, errors, on_seeds, with_warnings
from hypothesis import given, strategies as st
from tracks import is_wrong, timed

from mbcpp import track
from mbcpp.positioning.options import Options
from mbcpp.positioning.task import new_task
from mbcpp.tracking.devices import Job, _solved
from mbcpp.tracking.model import QUICK_ECHOES, SLOW_ECHOES
from mbcpp.tracking.pieces import piece_of


def echoes_learnt_from(links, **options):
    task = new_task(links, Options(**options, learn=False))
    piece = piece_of(links, np.unique(links.time_s), np.zeros(len(links)))
    _, assumed = _solved(Job(task, piece, 2.0, smooth=False), piece, lambda _: None)
    return assumed.echoes


def understated(seed):
    """A walk whose errors are new in each epoch, and three times as large as they claim."""
    path_m = circle(70, seed)
    links = timed(links_at(EIGHT_M, path_m, tracks.TWO_BANDS, (0.3, 0.03), seed=seed))
    return links.replace(range_std_m=0.1, phase_std_cycles=0.01), path_m


@on_seeds(3)
@given(SEEDS)
def test_the_kind_of_echoes_is_learnt(seed):
    assert echoes_learnt_from(tracks.with_a_floor_echo(seed, n=70)[0], height_m=1.5) == SLOW_ECHOES
    assert echoes_learnt_from(understated(seed)[0]) == QUICK_ECHOES


@pytest.mark.parametrize("seed", range(2))
def test_the_drift_of_a_false_peak_is_not_taken_for_echoes(seed):
    links, _ = tracks.stale_from_the_start(seed, n_stale=2, n_bs=6)
    assert echoes_learnt_from(links.select(links.epoch < 20)) == QUICK_ECHOES


@on_seeds(6)
@given(SEEDS, st.booleans())
def test_a_walk_over_a_floor_that_echoes(seed, smooth):
    links, truth_m = tracks.with_a_floor_echo(seed)
    fixes, _ = with_warnings(track, links, height_m=1.5, smooth=smooth)
    assert np.any(fixes.status == "fixed")
    assert not is_wrong(fixes, truth_m).any()
    assert np.mean(errors(fixes, truth_m) < 4 * fixes.std_m) >= 15 / 16  # Chebyshev's bound


def test_an_error_model_is_learnt_around_epochs_with_no_position():
    links, truth_m = understated(0)
    fixes, _ = with_warnings(track, links.select((links.epoch > 1) | (links.bs < 2)))
    assert fixes.status[:2].tolist() == ["failed", "failed"]
    assert fixes.error_model is not None
    assert np.mean(fixes.status[32:] == "fixed") > 0.9
    assert not is_wrong(fixes, truth_m).any()
