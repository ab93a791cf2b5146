"""A sweep gives the same table wherever it runs, and whatever is killed on the way."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import dask
import pytest
from distributed import Client, LocalCluster
from helpers import cli
from pandas.testing import assert_frame_equal

import mbcpp

SCENARIO = mbcpp.default_scenario()
GRID = {"tx_power_dbm": [-12, -11, -10, -9, -8, -7], "bands[1].carrier_hz": [3.6e9, 12e9]}
N_POINTS = 12
OPTIONS = {"methods": ["two_stage", "auto"], "n_trials": 200}
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0}
LOOPBACK |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def run(**options):
    return mbcpp.sweep(SCENARIO, GRID, **OPTIONS | options)


def run_and_count(grid, **options):
    """A sweep's counts of finished points, of which the first is the number found in checkpoints, and its table."""
    counts = []
    table = mbcpp.sweep(SCENARIO, grid, progress=lambda done, total: counts.append(done), **OPTIONS | options)
    return counts, table


@pytest.fixture(scope="module")
def local():
    return run(workers=1)


def test_threads_processes_and_the_grid_around_a_point_change_nothing(local):
    assert len(local) == 2 * N_POINTS
    assert not local.equals(run(seed=1))
    assert_frame_equal(run(workers=3), local, check_exact=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(run(executor=pool), local, check_exact=True)
    alone = mbcpp.sweep(SCENARIO, [{"tx_power_dbm": -7, "bands[1].carrier_hz": 12e9}], **OPTIONS)
    assert_frame_equal(alone, local.tail(2).reset_index(drop=True), check_exact=True)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(local, tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        pids = list(client.run(os.getpid).values())

        def kill_one(done, total):
            if done == 3:
                os.kill(pids.pop(), signal.SIGKILL)

        assert_frame_equal(run(executor=client, progress=kill_one), local, check_exact=True)
        assert len(pids) == 1
        far = cli("reproduce", "fig5", "--quick", "--out", tmp_path / "far", "--scheduler", cluster.scheduler_address)
        assert far.returncode == 0
    mbcpp.reproduce(tmp_path / "near", ["fig5"], preset="quick")
    assert (tmp_path / "far" / "fig5.csv").read_bytes() == (tmp_path / "near" / "fig5.csv").read_bytes()


def test_a_killed_run_resumes(local, tmp_path):
    options = OPTIONS | {"checkpoint_dir": str(tmp_path), "workers": 1}
    script = f"import mbcpp; mbcpp.sweep(mbcpp.default_scenario(), {GRID}, **{options})"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while len(list(tmp_path.glob("*.json"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    saved = list(tmp_path.glob("*.json"))
    assert 3 <= len(saved) < N_POINTS
    saved[0].write_text('{"settings": ')  # a damaged checkpoint is computed again
    counts, resumed = run_and_count(GRID, checkpoint_dir=tmp_path)
    assert_frame_equal(resumed, local, check_exact=True)
    assert counts[0] == len(saved) - 1

    last_point = {name: values[-1:] for name, values in GRID.items()}
    for other in ({"seed": 1}, {"n_iter": 3}, {"noise_figure_db": 12}):
        counts, _ = run_and_count(last_point, checkpoint_dir=tmp_path, **other)
        assert counts == [0, 1]


def test_labels_and_bounds_alone():
    table = mbcpp.sweep(SCENARIO, {"bands": {"one": SCENARIO.bands[:1], "two": SCENARIO.bands}}, methods=[])
    assert table.bands.tolist() == ["one", "two"]
    assert "rmse_m" not in table
    assert table.peb_mixed_m[1] == mbcpp.error_bounds(SCENARIO).peb_mixed_m


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"tx_power": [1]}, "Did you mean 'tx_power_dbm'"),
        ({"tx_power_dbm": 3}, "list of values"),
        ({"tx_power_dbm": []}, "no points"),
        ({"tx_power_dbm": range(2000), "seed": range(2000)}, "too many grid points"),
        ({"n_iter": [0]}, "n_iter"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        mbcpp.sweep(SCENARIO, grid)


@pytest.mark.parametrize(
    ("grid", "settings", "message"),
    [
        ({"total_power_dbm": [-10, 10]}, {"tx_power_dbm": 0}, "same thing"),
        ({"n_subcarriers": [100, 1000]}, {"bandwidth_hz": 20e6}, "same thing"),
        ({"n_search": [1, 100]}, {}, "belongs to"),
        ({}, {"methods": None}, "unknown method"),
    ],
)
def test_an_axis_is_never_ignored(grid, settings, message):
    with pytest.raises(mbcpp.InputError, match=message):
        mbcpp.sweep(mbcpp.default_scenario(), grid, **settings)


def shifted_by(step_m):
    def estimator(links):
        return mbcpp.locate(links, method="delay").position_m + step_m

    return estimator


def test_a_users_estimator_sees_the_same_trials_and_has_its_own_checkpoints(tmp_path):
    table = run(methods=["delay", shifted_by(0.0)], checkpoint_dir=tmp_path)
    assert table.method.tolist() == ["delay", "estimator"] * N_POINTS
    assert table.rmse_m[::2].tolist() == table.rmse_m[1::2].tolist()

    # A step of 5 m on both axes is 7.07 m long. A stale checkpoint would give the delays' error, about a metre at most.
    shifted = run(methods=["delay", shifted_by(5.0)], checkpoint_dir=tmp_path)
    assert shifted.rmse_m[1::2].min() > 6
    with pytest.raises(mbcpp.InputError, match="shape"):
        run(methods=[lambda links: links.range_m])


@pytest.mark.parametrize(
    ("lost", "message"),
    [("workers", "no workers"), pytest.param("scheduler", "lost its scheduler", marks=pytest.mark.slow)],
)
def test_a_lost_cluster_is_reported_and_its_points_are_kept(lost, message, tmp_path, monkeypatch):
    monkeypatch.setattr("mbcpp.sweeps.workers.PATIENCE_S", 2.0)
    options = {"methods": [shifted_by(0.0)], "n_trials": 20_000, "checkpoint_dir": tmp_path}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "10s"}),  # closing waits that long for a lost scheduler
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):

        def lose(done, total):
            if done != 2:
                return
            if lost == "workers":
                cluster.scale(0)
            else:
                cluster.sync(cluster.scheduler.close)

        with pytest.raises(mbcpp.InputError, match=f"{message}.*of {N_POINTS} points are finished and kept"):
            run(executor=client, progress=lose, **options)
    counts, _ = run_and_count(GRID, **options)
    assert 2 <= counts[0] < N_POINTS


def test_an_estimators_own_error_is_not_blamed_on_the_cluster():
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        for kind in (TimeoutError, ConnectionError):

            def estimator(links, kind=kind):
                raise kind("the licence server is silent")

            with pytest.raises(kind, match="licence server"):
                run(executor=client, methods=[estimator])
