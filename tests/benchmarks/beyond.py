"""Halls, files, calibration, tracking, the curved bound and the playground."""

import functools
import gc
import io
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from baselines import dense_esprit
from browser import drag_delay_s, explorer
from cases import EIGHT_M, SIX_M, circle, factory_channels, hall, in_a_poor_network, links_at, walk, warehouse
from timing import best_of, report

import mbcpp
from mbcpp.app.playground import draw_playground


def blocked_links():
    clean, blocked = (hall(2000, n_blocked)[0] for n_blocked in (0, 5))
    a, b = best_of(3, *(lambda m=m: mbcpp.locate(m, height_m=1.5, workers=1) for m in (clean, blocked)))
    note = f"{a / 2 * 1e3:.0f} µs against {b / 2 * 1e3:.0f} µs an epoch, over 2000 epochs and with the learning"
    report("5 of 18 BSs blocked: times a clean epoch", b / a, at_most=50, note=note)


def factory_receiver():
    channels = factory_channels("dense")
    rows = channels["response"][0, :10]
    ours, theirs = best_of(1, lambda: mbcpp.measure(channels, workers=1), lambda: [dense_esprit(y, 2) for y in rows])
    note = f"{100 * theirs:.0f} ms against {ours / 3.6:.2f} ms a link"
    report("`measure` on the dense factory: times faster than a dense SVD", 360 * theirs / ours, at_least=40, note=note)


def reading():
    text = mbcpp.simulate(mbcpp.default_scenario(), 30_000).to_frame().to_csv(index=False).encode()
    ours, theirs = best_of(3, lambda: mbcpp.read_measurements(io.BytesIO(text)), lambda: pd.read_csv(io.BytesIO(text)))
    report("Reading 360,000 rows: times `pandas.read_csv`", ours / theirs, at_most=5, note=f"{ours:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "long.csv").write_bytes(text[: text.index(b"\n") + 1] + b"0,0,0,0,1,1,0,1,1\n" * 20_000_001)
        start = time.perf_counter()
        try:
            mbcpp.read_measurements(Path(folder, "long.csv"))
        except mbcpp.InputError:
            report("Refusing 20,000,001 rows: seconds", time.perf_counter() - start, at_most=10)


def calibration_run(n):
    links = in_a_poor_network(hall(n, 3)[0], 0.01, 1e-9, 1)
    (seconds,) = best_of(1, lambda: mbcpp.calibrate(links, height_m=1.5, bs_position_std_m=0.01))
    print(
        seconds, next(line.split()[1] for line in Path("/proc/self/status").read_text().splitlines() if "HWM" in line)
    )


def calibration():
    """Each size runs in a process of its own, which reports its peak memory."""
    runs = ([sys.executable, "-c", f"import beyond; beyond.calibration_run({n})"] for n in (1000, 10_000))
    (short, _), (long, peak_kb) = (map(float, subprocess.check_output(run).split()) for run in runs)
    report(
        "Calibrating on 10,000 epochs: times 1000", long / short, at_most=15, note=f"{long:.0f} s against {short:.1f} s"
    )
    report("The same: peak GB", peak_kb / 1e6, at_most=1)


def tracking():
    def timed(n):
        time_s, path_m = walk(0, n=n)
        links = links_at(SIX_M, path_m)
        return links.replace(time_s=time_s[links.epoch])

    short, long = timed(1000), timed(10_000)
    a, b, single = best_of(
        3, lambda: mbcpp.track(short), lambda: mbcpp.track(long), lambda: mbcpp.locate(long, workers=1)
    )
    note = f"{100 * b:.0f} µs against {100 * single:.0f} µs"
    report("A tracked epoch, while locked: times a `locate` epoch", b / single, at_most=20, note=note)
    report("Tracking ten times the epochs: times the time", b / a, at_most=12)
    weak, _ = warehouse([3.5, 3.8], 20)
    options = {"interval_s": 0.1, "height_m": 1.5}
    with warnings.catch_warnings(action="ignore", category=mbcpp.InputWarning):  # of BSs behind the racks
        model = mbcpp.track(weak, **options).error_model
        told, learning = best_of(
            1, lambda: mbcpp.track(weak, error_model=model, **options), lambda: mbcpp.track(weak, **options)
        )
    note = f"{5 * told:.0f} ms, or {5 * learning:.0f} ms over the first 200 epochs if the error model is learnt"
    report(
        "A tracked epoch with weak phases: times that `locate` epoch",
        told / 200 / (single / 10_000),
        at_most=1000,
        note=note,
    )
    tracker, sizes = mbcpp.Tracker(), []
    tracemalloc.start()
    for epochs in np.split(short.epochs, 2):
        for e in epochs:
            tracker.update(short.select(short.epoch == e))
        gc.collect()
        sys._clear_type_cache()  # Python's own, which is bounded but fills slowly
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    report("A live `Tracker`: bytes kept for each epoch", (sizes[1] - sizes[0]) / 500, at_most=8)


def many_devices():
    def fleet(n_devices, n_epochs=20):
        paths_m = np.concatenate([circle(n_epochs, start_rad=k) for k in range(n_devices)])
        links = links_at(EIGHT_M[:6], paths_m, (3.5e9, 3.8e9), (0.1, 0.01))
        device, epoch = np.divmod(links.epoch, n_epochs)
        return links.replace(device=device, epoch=epoch, time_s=0.05 * epoch)

    tables = fleet(100), fleet(1000)
    for solve in (mbcpp.locate, mbcpp.track):
        few, many = best_of(3, *(functools.partial(solve, links) for links in tables))
        work = f"`{solve.__name__}` on 1000 devices: times 100 devices"
        report(work, many / few, at_most=10, note=f"{many:.2f} s for 20 epochs each")


def curved_bound():
    scenario = mbcpp.default_scenario().replace(bands=[mbcpp.Band(7e9), mbcpp.Band(28e9)], tx_power_dbm=-4.2)
    tail, curved = best_of(5, *(lambda m=m: mbcpp.error_bounds(scenario, method=m) for m in ("tail", "curved")))
    report("The curved bound, 7 and 28 GHz: times `tail`", curved / tail, at_most=20, note=f"{1e3 * curved:.0f} ms")


def hardest_redraws():
    times_s = []
    for power_dbm, n_subcarriers, carriers_ghz, blocked in itertools.product(
        [-20, 10], [67, 3333], [[3.5], [28], [3.5, 3.6, 12, 28]], [[], [2], [0, 1, 2]]
    ):
        bands = [mbcpp.Band(1e9 * ghz, n_subcarriers=n_subcarriers, tx_power_dbm=power_dbm) for ghz in carriers_ghz]
        scenario = mbcpp.default_scenario().replace(bands=bands)
        times_s += best_of(2, lambda s=scenario, b=blocked: draw_playground(s, b).savefig(io.BytesIO()))
    note = f"the longest of {len(times_s)} extreme settings"
    report("The playground's plots: seconds", max(times_s), at_most=3, note=note)


def playground():
    with explorer() as (page, _):
        page.locator("img.widget-image").wait_for()
        delays = [drag_delay_s(page, point, 12 * (-1) ** k, 9) for k, point in enumerate(["ue", 0, "ue", 3] * 3)]
    note = f"the longest of 12 drags in Chromium; the median is {np.median(delays):.2f} s"
    report("The playground's bounds after a drag: seconds", max(delays), at_most=0.3, note=note)
