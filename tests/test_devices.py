"""Many devices in one table. Each must get what it would get alone."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import EIGHT_M, circle, in_a_poor_network, links_at
from helpers import ROOT, cli, fixed_errors, read, with_warnings
from numpy.testing import assert_allclose
from tracks import TWO_BANDS, timed

import mbcpp

NAMES = ["cart", "crane", "robot"]
PATHS_M = {name: circle(40 - 5 * k, start_rad=2 * k) for k, name in enumerate(NAMES)}
WALKS = {name: timed(links_at(EIGHT_M[:6], PATHS_M[name], TWO_BANDS, (0.1, 0.01), seed=len(name))) for name in NAMES}


def log_of(walks, column="device"):
    table = pd.concat(links.to_frame().assign(**{column: name}) for name, links in walks.items())
    return table.sort_values("epoch", kind="stable")


LINKS = read(log_of(WALKS))


def assert_as_alone(frame, solve):
    for name, links in WALKS.items():
        own = frame[frame.device == name]
        alone = solve(links)
        assert own.epoch.tolist() == alone.epoch.tolist()
        assert own.status.tolist() == alone.status.tolist()
        assert_allclose(own[["x_m", "y_m"]], alone.position_m, rtol=0, atol=1e-6)


@pytest.mark.parametrize("column", ["device", "UE", "tag", "tag_id", "Tag ID", "ue_id", "deviceId"])
def test_the_usual_spellings(column):
    assert read(log_of(WALKS, column)).to_frame().equals(LINKS.to_frame())


@pytest.mark.parametrize("solve", [mbcpp.locate, mbcpp.track, lambda links: mbcpp.track(links, smooth=True)])
def test_each_device_gets_what_it_would_alone(solve):
    fixes = solve(LINKS)
    assert_as_alone(fixes.to_frame(), solve)
    assert fixes.links.device.tolist() == LINKS.device.tolist()
    labels = [text.get_text() for ax in fixes.plot().axes for text in ax.texts]
    assert set(NAMES) <= {label.strip() for label in labels}


def test_the_cores_and_the_layout_of_the_log_make_no_difference():
    expected = mbcpp.track(LINKS, workers=1).to_frame()
    done = []
    assert mbcpp.track(LINKS, workers=2, progress=lambda *now: done.append(now)).to_frame().equals(expected)
    assert done[-1] == (len(expected), len(expected))
    by_device = log_of(WALKS).sort_values("device", kind="stable")
    counted_together = log_of(WALKS).assign(epoch=lambda table: np.arange(len(table)) // 12).drop(columns="time_s")
    for table, options in [
        (by_device, {}),
        (by_device.drop(columns="epoch"), {}),
        (counted_together, {"interval_s": 0.05}),
    ]:
        fixes, said = with_warnings(mbcpp.track, read(table), **options)
        assert not said
        assert_allclose(fixes.position_m, expected[["x_m", "y_m"]], rtol=0, atol=1e-9)


@pytest.mark.parametrize("together", [False, True])
def test_a_tracker_keeps_them_apart(together):
    update = LINKS.epoch if together else 3 * LINKS.epoch + pd.factorize(LINKS.device)[0]
    tracker = mbcpp.Tracker()
    frame = pd.concat(tracker.update(LINKS.select(update == k)).to_frame() for k in np.unique(update))
    assert_as_alone(frame, mbcpp.track)


def test_a_mistake_of_one_device_among_many_is_named():
    walks = {k: timed(links_at(EIGHT_M[:6], circle(25, k), TWO_BANDS, (0.1, 0.01), seed=k)) for k in range(12)}
    walks[7] = walks[7].replace(phase_cycles=-walks[7].phase_cycles)
    fixes, said = with_warnings(mbcpp.track, read(log_of(walks)))
    assert "device 7" in said and "sign" in said
    assert not np.any(fixes.status[fixes.device == 7] == "fixed")
    assert np.mean(fixes.status[fixes.device != 7] == "fixed") > 0.9


def test_devices_with_no_column_are_refused_with_a_hint():
    with pytest.raises(mbcpp.InputError, match="repeated.*device"):
        read(log_of(WALKS).drop(columns="device"))


def test_one_reference_serves_all_devices():
    unit = timed(links_at(EIGHT_M[:6], np.tile([20.0, 15.0], (40, 1)), TWO_BANDS, (0.02, 0.002), seed=9))
    options = {"reference": in_a_poor_network(unit, 0, 1e-8, 1), "reference_position_m": [20, 15]}
    fixes = mbcpp.track(in_a_poor_network(LINKS, 0, 1e-8, 1), **options)
    truth_m = np.array([PATHS_M[name][e] for name, e in zip(fixes.device, fixes.epoch, strict=True)])
    assert fixed_errors(fixes, truth_m, 0.9)[0].max() < 0.01


def test_calibrate_takes_each_devices_epoch_by_itself():
    places_m = np.random.default_rng(1).uniform([2, 2], [38, 28], (120, 2))
    links = in_a_poor_network(links_at(EIGHT_M, places_m, TWO_BANDS, (0.1, 0.01)), 0, 1e-8, 1)
    plain = mbcpp.calibrate(links, known={k: places_m[k] for k in range(4)})
    shared = links.replace(epoch=links.epoch // 4, device=links.epoch % 4)
    by_device = mbcpp.calibrate(shared, known={(k, 0): places_m[k] for k in range(4)})
    pd.testing.assert_frame_equal(by_device.to_frame(), plain.to_frame(), atol=1e-6)


def test_the_command_and_the_stored_sample():
    done = cli("track", ROOT / "tests" / "stored" / "device_links_v1.csv")
    frame = pd.read_csv(io.StringIO(done.stdout))
    assert frame.device.tolist() == 3 * ["cart", "crane"]
    truth_m = [PATHS_M[name][row // 2] for row, name in enumerate(frame.device)]
    assert np.all(np.linalg.norm(frame[["x_m", "y_m"]].to_numpy() - truth_m, axis=1) < 4 * frame.std_m)
