"""Time as loggers write it. Each case must give the track that true seconds give, or name what is wrong."""

import numpy as np
import pandas as pd
import pytest
from cases import EIGHT_M, circle, links_at
from helpers import errors, read, with_warnings
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from tracks import TWO_BANDS, is_wrong, timed

import mbcpp
from mbcpp.tracking.order import timeline_of

N = 80
N_MISTIMED = 30  # with steps that are far too long, each epoch is searched from scratch
PATH_M = circle(N)
WALK = links_at(EIGHT_M[:5], PATH_M, TWO_BANDS[:1], (0.2, 0.015), seed=3)  # too weak to fix epoch by epoch
TABLE = WALK.to_frame()
SECONDS = 0.05 * TABLE.epoch
LINE_OF_EPOCH = 2 + 5 * np.arange(N)


@pytest.fixture(scope="module")
def expected():
    fixes = mbcpp.track(timed(WALK))
    assert np.mean(fixes.status == "fixed") > 0.8 > 0.2 > np.mean(mbcpp.locate(WALK).status == "fixed")
    return fixes


def tracked(table, **options):
    return with_warnings(lambda: mbcpp.track(read(table), **options))


def live(links, epochs=None, **options):
    tracker = mbcpp.Tracker(**options)
    frames = (tracker.update(links.select(links.epoch == e)).to_frame() for e in epochs or links.epochs)
    return with_warnings(pd.concat, frames)


def assert_same_track(fixes, expected):
    assert np.array_equal(fixes.status, expected.status)
    assert_allclose(fixes.position_m, expected.position_m, rtol=0, atol=1e-5)
    assert_allclose(np.diff(fixes.time_s), 0.05, atol=1e-5)


def stamps(start, form, zone=None):
    times = pd.Timestamp(start, tz=zone and "UTC") + pd.to_timedelta(50 * TABLE.epoch, "ms")
    return (times.dt.tz_convert(zone) if zone else times).dt.strftime(form)


COLUMNS = {
    "ms": ("time_ms", 81_234 + 50 * TABLE.epoch),
    "us": ("Time (us)", 81_234_000 + 50_000 * TABLE.epoch),
    "ns": ("time_ns", 1_780_000_000 * 10**9 + 50_000_000 * TABLE.epoch),
    "days": ("time_days", 46_100.4 + SECONDS / 86_400),
    "day first": ("timestamp", stamps("2026-03-14 23:59:58", "%d/%m/%Y %H:%M:%S.%f")),
    "month first": ("timestamp", stamps("2026-03-14 11:59:58", "%m/%d/%Y %I:%M:%S.%f %p")),
    "month's name": ("timestamp", stamps("2026-12-31 23:59:58", "%d %b %Y %H:%M:%S.%f UTC")),
    "midnight": ("timestamp", stamps("2026-03-14 23:59:58", "%H:%M:%S.%f")),
    "seconds of the day": ("time_s", (86_398 + SECONDS) % 86_400),
    "time of week": ("time_s", (604_798 + SECONDS) % 604_800),
    "32 bits": ("time_us", (2**32 - 2_000_000 + 50_000 * TABLE.epoch) % 2**32),
    "end of summer time": ("timestamp", stamps("2026-10-25 00:59:58", "%Y-%m-%dT%H:%M:%S.%f%z", "Europe/Berlin")),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_a_column_of_times(case, expected):
    name, values = COLUMNS[case]
    fixes, said = tracked(TABLE.assign(**{name: values}))
    assert not said
    assert_same_track(fixes, expected)


@pytest.mark.parametrize("case", ["day first", "month's name", "midnight", "end of summer time"])
def test_stamps_as_labels_come_out_in_the_order_of_time(case, expected):
    fixes, said = tracked(TABLE.assign(epoch=COLUMNS[case][1]))
    assert not said
    assert_same_track(fixes, expected)


@pytest.mark.parametrize("case", ["midnight", "time of week"])
def test_a_tracker_unwraps_the_time_too(case, expected):
    name, values = COLUMNS[case]
    frame, said = live(read(TABLE.assign(**{name: values})))
    assert not said
    assert_allclose(frame[["x_m", "y_m"]], expected.position_m, rtol=0, atol=1e-5)


def test_ambiguous_and_unreadable_dates_are_named(expected):
    fixes, said = tracked(TABLE.assign(timestamp=stamps("2026-03-01 23:59:58", "%m/%d/%Y %H:%M:%S.%f")))
    assert "ambiguous" in said and "month first" in said
    assert_same_track(fixes, expected)
    spoilt = COLUMNS["day first"][1].where(TABLE.epoch != 7, "teatime")
    assert "line 37" in with_warnings(read, TABLE.assign(timestamp=spoilt))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "advice"),
    [
        (81_234 + 1e3 * SECONDS, "time_ms"),
        (81_234_000 + 1e6 * SECONDS, "time_us"),
        (46_100.4 + SECONDS / 86_400, "time_days"),
        (0.25 * (TABLE.epoch // 5) + 0.0004 * (TABLE.epoch % 5), "--interval-s"),
        (250 * (TABLE.epoch // 5) + TABLE.epoch % 5, "--interval-s"),
    ],
    ids=["ms", "us", "days", "bursts", "bursts in ms"],
)
def test_times_that_do_not_fit_the_motion_are_named(times, advice):
    table = TABLE.assign(timestamp=times)[TABLE.epoch < N_MISTIMED]
    fixes, said = tracked(table)
    assert advice in said and "\n" not in said
    assert not is_wrong(fixes, PATH_M[:N_MISTIMED]).any()
    assert np.mean(errors(fixes, PATH_M[:N_MISTIMED]) < 4 * fixes.std_m) > 0.9


@pytest.mark.slow
def test_a_live_tracker_names_such_times_once_and_the_advice_mends_them(expected):
    table = TABLE.assign(timestamp=0.25 * (TABLE.epoch // 5) + 0.0004 * (TABLE.epoch % 5))
    assert live(read(table))[1].count("--interval-s") == 1
    assert_same_track(tracked(table.drop(columns="epoch"), interval_s=0.05)[0], expected)


def test_a_slow_rate_that_is_true_gets_no_advice():
    places_m = np.random.default_rng(0).uniform([2, 2], [38, 28], (30, 2))
    links = links_at(EIGHT_M[:5], places_m, TWO_BANDS[:1], (0.1, 0.01))
    assert not with_warnings(mbcpp.track, timed(links, 60))[1]


def in_this_order(epochs):
    table = TABLE.assign(time_s=SECONDS)
    return pd.concat([table[table.epoch == e] for e in epochs])


def test_a_late_epoch_is_sorted_in(expected):
    fixes, said = tracked(in_this_order([*range(30), *range(31, 35), 30, *range(35, N)]))
    assert f"line {LINE_OF_EPOCH[34]}:" in said and "late" in said and "\n" not in said
    assert_same_track(fixes, expected)


def test_a_repeated_epoch_is_dropped(expected):
    table = in_this_order([*range(31), *range(30, N)])
    fixes, said = tracked(table)
    assert f"line {LINE_OF_EPOCH[31]}" in said and "\n" not in said
    assert_same_track(fixes, expected)

    fixes, said = tracked(table.assign(epoch=np.arange(len(table)) // 5))
    assert f"line {LINE_OF_EPOCH[31]}:" in said and "\n" not in said
    assert fixes.status[31] == "failed"
    assert_allclose(np.delete(fixes.position_m, 31, axis=0), expected.position_m, rtol=0, atol=1e-9)


def test_stamps_in_whole_seconds_are_refused_with_a_way_out():
    with pytest.raises(mbcpp.InputError, match=r"line 7: the time repeats.*--interval-s"):
        tracked(TABLE.assign(time_s=np.floor(SECONDS)))


def test_a_clock_that_is_reset_starts_a_new_track():
    links = WALK.replace(time_s=0.05 * (WALK.epoch % 40))
    fixes, said = with_warnings(mbcpp.track, links)
    assert "reset" in said and "epoch 40" in said
    assert np.array_equal(fixes.position_m[40:], mbcpp.track(links.select(links.epoch >= 40)).position_m)
    frame, said = live(links)
    assert said.count("reset") == 1
    assert frame.status.tolist()[40:44] == 4 * ["failed"]
    assert np.array_equal(frame[["x_m", "y_m"]][44:], mbcpp.track(links.select(links.epoch >= 44)).position_m)


def test_a_tracker_goes_on_after_late_and_repeated_epochs(expected):
    frame, said = live(timed(WALK), [*range(31), 30, *range(31, 50), 20, *range(50, N)])
    assert "repeats, in epoch 30" in said and "\n" not in said
    assert np.flatnonzero(frame.status == "failed").tolist() == [31, 51]
    assert np.array_equal(frame[frame.status != "failed"][["x_m", "y_m"]], expected.position_m)


@given(st.lists(st.integers(0, 5000), min_size=N, max_size=N, unique=True))
def test_every_epoch_is_in_one_course_whose_time_rises(times):
    timeline = timeline_of(WALK, np.array(times, float), are_counted=False)
    assert sorted(np.concatenate(timeline.courses)) == list(range(N))
    assert all(np.all(np.diff(timeline.time_s[course]) > 0) for course in timeline.courses)


def test_a_late_epoch_beside_a_reset_is_no_reset():
    times = np.arange(N) % 40.0
    times[[20, 21]] = 21, 20
    timeline = timeline_of(WALK, times, are_counted=False)
    assert [len(course) for course in timeline.courses] == [40, 40]
    late, reset = (note.text for note in timeline.notes)
    assert "epoch 21 is out of turn" in late and "backwards at epoch 40" in reset


SHORT = links_at(EIGHT_M[:6], PATH_M[:12], TWO_BANDS, (0.1, 0.01))
WHOLE_LABELS = {
    "ms since 1970": {"epoch": 1_772_359_200_000 + 50 * SHORT.epoch},
    "ns since 1970": {"epoch": 1_772_359_200 * 10**9 + 50_000_000 * SHORT.epoch},
    "the times themselves": {"epoch": 50 * SHORT.epoch, "time_s": 50.0 * SHORT.epoch},
}


@pytest.mark.parametrize("case", WHOLE_LABELS)
def test_an_interval_replaces_whole_times(case):
    links = SHORT.replace(**WHOLE_LABELS[case])
    for time_s in (mbcpp.track(links, interval_s=0.05).time_s, live(links, interval_s=0.05)[0].time_s):
        assert_allclose(np.diff(time_s), 0.05, rtol=1e-9)


def test_devices_that_share_a_counter_step_by_one_interval():
    links = SHORT.replace(device=SHORT.epoch % 3)
    frame, _ = live(links, interval_s=0.05)
    assert_allclose(frame.groupby("device").time_s.diff().dropna(), 0.05, rtol=1e-9)


@pytest.mark.parametrize(
    ("labels", "counts"),
    [
        ([0, 1, 2, 4, 3, 5, 8], [0, 1, 2, 4, None, 5, 8]),
        ([254, 255, 0, 1, 3], [254, 255, 256, 257, 259]),
        ([7, 8, 8, 8, 9], [7, 8, 9, 10, 11]),
        ([99, 100, *range(60, 67)], [99, 100, None, None, None, None, 64, 65, 66]),
    ],
    ids=["late", "starts again", "coarse", "set back"],
)
def test_a_tracker_with_an_interval_reads_the_labels(labels, counts):
    tracker = mbcpp.Tracker(interval_s=0.05)
    for label, count in zip(labels, counts, strict=True):
        fixes, _ = with_warnings(tracker.update, SHORT.select(SHORT.epoch == 0).replace(epoch=label))
        assert (fixes.status[0] == "failed") == (count is None)
        assert count is None or fixes.time_s[0] == 0.05 * count
