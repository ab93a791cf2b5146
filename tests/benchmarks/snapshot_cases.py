"""The cases of `snapshot.py`. Each is a name, and a function with no arguments that returns a result."""

from functools import partial

import numpy as np
import pyproj
from cases import CEILING_M, SIX_M, drive, factory, hall, in_a_poor_network, links_at, walk, weak_walk
from helpers import outside_data, outside_json, read

import mbcpp
from mbcpp import Band, calibrate, locate, simulate, track

DEFAULT = mbcpp.default_scenario()
STILL_M = np.tile([5.0, 10], (20, 1))
SIX_3D_M = np.c_[SIX_M, [12, 20, 9, 30, 15, 25]]


def random_deployment(seed):
    rng = np.random.default_rng([seed, 3])
    dims = int(rng.integers(2, 4))
    size_m = 10 ** rng.uniform(0.7, 2.3)
    flattening = [1, 1, rng.choice([1, 0.1, 0])][:dims]
    bs_m = rng.normal(0, size_m, (rng.integers(dims + 1, 10), dims)) * flattening
    bands = [
        Band(carrier_hz, n_subcarriers=int(10 ** rng.uniform(1.7, 3.3)), tx_power_dbm=rng.uniform(-15, 15))
        for carrier_hz in rng.uniform(1e9, 30e9, rng.integers(1, 4))
    ]
    phase_offset = str(rng.choice(["shared", "per_band"]))
    ue_m = rng.normal(0, 0.5 * size_m, dims)
    return mbcpp.Scenario(bs_m, ue_m, bands, phase_offset=phase_offset, bs_clock_std_s=rng.choice([0, 1e-11]))


def clean():
    scenarios = {
        "default": DEFAULT,
        "one weak band": DEFAULT.replace(bands=[Band(3.5e9, tx_power_dbm=-8)]),
        "very weak": DEFAULT.replace(tx_power_dbm=-25),
        "0.5 MHz": DEFAULT.replace(bandwidth_hz=0.51e6),
        "shared offset": DEFAULT.replace(phase_offset="shared", tx_power_dbm=-5),
        "clock errors": DEFAULT.replace(bs_clock_std_s=3e-12),
        "three BSs": mbcpp.default_scenario(n_bs=3),
        "a lone band": DEFAULT.replace(assignment=[[1, 1]] + [[1, 0]] * 5),
        "ceiling": mbcpp.read_scenario("factory_small"),
    }
    for name, scenario in scenarios.items():
        links = simulate(scenario, 100)
        for method in ("auto", "two_stage", "delay", "first_stage"):
            yield f"{name}, {method}", partial(locate, links, method=method)
    narrow = simulate(DEFAULT.replace(bandwidth_hz=1e6), 50)
    yield "cut short", partial(locate, narrow, max_cells=20)
    yield "many starts", partial(locate, narrow, method="two_stage", n_search=30)
    yield "early stop", partial(locate, narrow, method="two_stage", n_search=30, stop_early=True)
    yield "region", partial(locate, narrow, method="two_stage", n_search=9, region_m=[[-1, -1], [9, 9]])
    yield "range bias", partial(locate, narrow, range_bias="per_band", max_failure_rate=0.1)
    for seed in range(150):
        links = simulate(random_deployment(seed), 4, seed=seed)
        yield f"deployment {seed}", partial(locate, links, max_cells=3000)
        yield f"deployment {seed}, two_stage", partial(locate, links, method="two_stage", n_search=3, max_cells=3000)


def random_hall(seed):
    rng = np.random.default_rng([seed, 4])
    n_bs = rng.integers(6, 16)
    bs_m = rng.uniform([0, 0, 5], [120, 60, 10], (n_bs, 3))
    places = rng.uniform([0, 0, 1.5], [120, 60, 1.5], (rng.choice([5, 20]), 3))
    carriers = [(3.5e9,), (3.5e9, 3.8e9), (2.6e9, 7e9)][seed % 3]
    links = links_at(bs_m, places, carriers, (rng.uniform(0.03, 0.3), 0.01), rng.integers(0, n_bs - 3), seed)
    links = links.select(rng.random(len(links)) < 0.95)
    return locate(links, height_m=1.5 if seed % 4 else None, bs_position_std_m=rng.choice([0, 0, 0.003]))


def halls():
    blocked = hall(60, 5)[0]
    biased = blocked.replace(range_m=blocked.range_m + 2.0 * (blocked.carrier_hz > 3.6e9))
    for name, links, options in [
        ("blocked", blocked, {}),
        ("nothing learnt", blocked, {"learn": False}),
        ("nothing excluded", blocked, {"exclude_faults": False}),
        ("a given model", blocked, {"error_model": mbcpp.ErrorModel(bs_std_m=0.02)}),
        ("mostly blocked", hall(30, 13)[0], {}),
        ("heavy tails", hall(60, 2, tail_dof=3)[0], {}),
        ("biased", biased, {}),
        ("biased, nothing learnt", biased.select(biased.epoch < 20), {"learn": False}),
        ("a bias that is denied", biased, {"range_bias": "none"}),
    ]:
        yield name, partial(locate, links, height_m=1.5, **options)
    for name in ("sparse", "dense"):
        yield f"{name} factory, measured", lambda name=name: factory(name)[0]
        yield f"{name} factory", lambda name=name: locate(factory(name)[0], height_m=1.5)
    yield "dense factory, 3-D", lambda: locate(factory("dense")[0], region_m=[[0, 0, 0], [120, 60, 3]])
    yield "street", lambda: locate(mbcpp.measure(outside_data("raytraced/multipath.npz")))
    near = links_at(CEILING_M, np.array([[41, 21, 1.5], [42, 22.5, 1.5]]), (3.5e9,), (0.15, 0.01))
    for n_ranged in (0, 2, 9):
        links = near.replace(range_m=np.where(near.bs < n_ranged, near.range_m, np.nan))
        yield f"{n_ranged} ranges", partial(locate, links, height_m=1.5, region_m=[[40, 20, 0], [43, 23, 3]])
    for seed in range(30):
        yield f"random {seed}", partial(random_hall, seed)


def calibrations():
    links, places = hall(120, 3)
    links = in_a_poor_network(links, 0.01, 1e-9, 1)
    first = links.select(links.epoch < 80)
    later = links.select(links.epoch >= 80)
    spots = dict(enumerate(places[:4]))

    def with_calibration(table):
        return locate(table, height_m=1.5, calibration=calibrate(first, height_m=1.5, known=spots))

    yield "no spots", partial(calibrate, first, height_m=1.5)
    yield "four spots", partial(calibrate, first, height_m=1.5, known=spots, bs_position_std_m=0.01)
    yield "a wrong spot", partial(calibrate, first, height_m=1.5, known=spots | {0: places[0] + [0.5, 0, 0]})
    yield "one carrier", partial(calibrate, first.select(first.carrier_hz < 3.6e9), height_m=1.5)
    yield "too few", partial(calibrate, first.select(first.epoch < 3), height_m=1.5)
    yield "no height", partial(calibrate, first)
    yield "factory", lambda: calibrate(in_a_poor_network(factory("sparse")[0], 0.01, 1e-9, 1), height_m=1.5)
    yield "applied", partial(with_calibration, later)
    yield (
        "one stale BS",
        partial(with_calibration, later.replace(phase_cycles=later.phase_cycles + 0.3 * (later.bs == 7))),
    )
    yield "all stale", partial(with_calibration, in_a_poor_network(later, 0, 0, 1, seed=5))
    close = np.random.default_rng(0).uniform([40, 20, 1.5], [46, 26, 1.5], (40, 3))
    phases = in_a_poor_network(links_at(CEILING_M, close, (3.5e9,), (0.1, 0.01)), 0.002, 0, 1).replace(range_m=np.nan)
    yield "phases alone", partial(calibrate, phases, known=dict(enumerate(close)), bs_position_std_m=0.002)


def references():
    for name in ("gnss_geonet_3km", "gnss_matrtklib_1m"):
        rover = mbcpp.read_measurements(outside_data(f"{name}/rover.csv"))
        options = {
            "reference": mbcpp.read_measurements(outside_data(f"{name}/reference.csv")),
            "reference_position_m": outside_json(f"{name}/truth.json")["reference_ecef_m"],
        }
        yield name, partial(locate, rover, **options)
        yield f"{name}, two_stage", partial(locate, rover, method="two_stage", **options)
        yield f"{name}, one band", partial(locate, rover.select(rover.carrier_hz == 1575.42e6), **options)
    rover, _, options = drive()
    yield "drive", partial(locate, rover, **options)
    unit = links_at(SIX_M, np.tile([-10.0, 0], (20, 1)), seed=1)
    for off_m in (0, 0.05, 3):
        options = {"reference": unit, "reference_position_m": [-10 + off_m, 0]}
        yield f"{off_m} m off", partial(locate, links_at(SIX_M, STILL_M), **options)


def geography():
    links = links_at(SIX_3D_M, np.tile([30, 30, 1.5], (20, 1)), (3.5e9,), (0.03, 0.005))
    steps = "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0=61.45 +lon_0=27.1 +h_0=120"
    centred = np.transpose(pyproj.Transformer.from_pipeline(steps).transform(*links.bs_m.T))
    geodetic = np.transpose(pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(*centred.T))
    utm = np.transpose(pyproj.Transformer.from_crs(4326, 32635, always_xy=True).transform(*geodetic.T))
    in_degrees = links.to_frame().drop(columns=["x_m", "y_m", "z_m"])
    in_degrees[["lon_deg", "lat_deg", "height_m"]] = geodetic
    tables = {
        "degrees": read(in_degrees),
        "UTM": links.replace(bs_m=utm, crs="EPSG:32635"),
        "UTM with no crs": links.replace(bs_m=utm),
        "Earth-centred": links.replace(bs_m=centred),
        "degrees as metres": links.replace(bs_m=geodetic),
    }
    for name, table in tables.items():
        yield name, partial(locate, table)
        yield f"{name}, height", partial(locate, table, height_m=121.5)
        yield f"{name}, tracked", partial(track, table, height_m=121.5, interval_s=0.1)
    yield "a region", partial(locate, tables["degrees"], region_m=[[61.44, 27.09, -np.inf], [61.46, 27.11, 130]])


def mistaken(links):
    """Versions of a table on six BSs, each with one mistake."""
    return {
        "flipped phases": links.replace(phase_cycles=-links.phase_cycles),
        "radians": links.replace(phase_cycles=2 * np.pi * links.phase_cycles),
        "round trips": links.replace(range_m=2 * links.range_m),
        "flipped ranges": links.replace(range_m=-links.range_m),
        "a wrong carrier": links.replace(carrier_hz=links.carrier_hz + 2e6 * (links.carrier_hz < 5e9)),
        "swapped BSs": links.replace(bs_m=SIX_M[[1, 0, 2, 3, 4, 5]][links.bs]),
        "random phases": links.replace(phase_cycles=np.random.default_rng(0).random(len(links))),
        "no phases": links.replace(phase_cycles=np.nan),
        "zeros": links.replace(range_m=0.0, phase_cycles=0.0),
        "equal ranges": links.replace(range_m=7.0),
        "too few BSs": links.select((links.epoch % 5 > 0) | (links.bs < 2)),
        "collinear": links.replace(bs_m=links.bs_m * [1, 0]),
        "mostly flipped": links.replace(phase_cycles=np.where(links.epoch < 14, -1, 1) * links.phase_cycles),
    }


def mistakes():
    for name, links in mistaken(links_at(SIX_M, STILL_M)).items():
        yield name, partial(locate, links)
        yield f"{name}, two_stage", partial(locate, links, method="two_stage")
        yield f"{name}, nothing learnt", partial(locate, links, learn=False)
    links = hall(30, 3)[0]
    yield "flipped in a hall", partial(locate, links.replace(phase_cycles=-links.phase_cycles), height_m=1.5)
    swapped = links.replace(bs_m=CEILING_M[[1, 0, *range(2, 18)]][links.bs])
    yield "swapped in a hall", partial(locate, swapped, height_m=1.5)
    angle = np.arange(6) * np.pi / 3
    ring = links_at(np.c_[20 * np.cos(angle), 20 * np.sin(angle), np.full(6, 10)], np.tile([0, 0, 1.5], (30, 1)))
    yield "the axis of a ring", partial(locate, ring, region_m=[[-30, -30, 0], [30, 30, 9]])
    four_m = np.array([[0, 0, 20], [60, 0, 25], [0, 50, 22], [55, 45, 24.0]])
    yield "two roots", partial(locate, links_at(four_m, np.tile([10, 5, 1.5], (10, 1)), noise=(0.01, 0.005)))


def live(links, **options):
    tracker = mbcpp.Tracker(**options)
    return [tracker.update(links.select(links.epoch == e)) for e in links.epochs]


def tracks():
    for seed in range(3):
        links = weak_walk(90 + seed, seed, sharp=seed > 0)[1]
        yield f"weak walk {seed}", partial(track, links)
        yield f"weak walk {seed}, smoothed", partial(track, links, smooth=True)
    path_m = walk(0, n=100)[1]
    links = links_at(SIX_M, path_m)
    yield "live", partial(live, links, interval_s=0.05)
    for name, table in mistaken(links.select(links.epoch < 60)).items():
        yield name, partial(track, table, interval_s=0.05)
    in_hall = links_at(CEILING_M, np.c_[path_m + [44, 27], np.full(100, 1.5)], (3.5e9,), (0.15, 0.01), n_blocked=5)
    yield "hall", partial(track, in_hall, height_m=1.5, interval_s=0.05, smooth=True)
    yield "hall, no height", partial(track, in_hall, interval_s=0.05)
    rover, _, options = drive()
    yield "drive", partial(track, rover, smooth=True, **options)
    yield "drive, one band", partial(track, rover.select(rover.carrier_hz == 1575.42e6), **options)


def bounds():
    weak = DEFAULT.replace(bands=[Band(7e9), Band(28e9)], tx_power_dbm=-4.2)
    for method in ("tail", "monte_carlo", "curved"):
        yield method, partial(mbcpp.error_bounds, weak, method=method)
    for seed in range(10):
        yield f"curved {seed}", partial(mbcpp.error_bounds, mbcpp.default_scenario(layout_seed=seed), method="curved")
    yield "fused", partial(mbcpp.fused_bounds, DEFAULT)
    yield "sweep", partial(mbcpp.sweep, DEFAULT, {"tx_power_dbm": [-10, 0]}, n_trials=50)
    yield "map", partial(mbcpp.accuracy_map, DEFAULT, n_points=4)


def all_cases():
    for group in (clean, halls, calibrations, references, geography, mistakes, tracks, bounds):
        for name, case in group():
            yield f"{group.__name__}: {name}", case
