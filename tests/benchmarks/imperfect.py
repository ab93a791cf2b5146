"""The accuracy in halls and in imperfect networks."""

import numpy as np
from cases import (
    CEILING_M,
    SIX_M,
    calibrated,
    factory,
    hall,
    hall_places,
    in_a_poor_network,
    links_at,
    narrow_factory,
    warehouse,
)
from helpers import errors, score

import mbcpp
from mbcpp.base.display import length


def _cells(result):
    sizes = (f"{size:.2g} m" if size > 0.1 else f"{1e3 * size:.3g} mm" for size in (result.p50, result.p80))
    return (
        f"{result.fixed:.1%}",
        f"{result.wrong:.2%}",
        *sizes,
        "" if np.isnan(result.honesty) else f"{result.honesty:.2f}",
    )


def halls():
    for name in ("sparse", "dense"):
        links, places = factory(name)
        for case, table, options in [
            (f"{name.capitalize()} factory", links, {"height_m": 1.5}),
            ("The same in 3-D, with a region", links, {"region_m": [[0, 0, 0], [300, 150, 8]]}),
            ("The same on 3.5 GHz alone", links.select(links.carrier_hz < 3.6e9), {"height_m": 1.5}),
        ]:
            yield case, *_cells(score(mbcpp.locate(table, **options), places))
    links, places = hall(10_000, 5)
    yield "5 of 18 BSs blocked, 10,000 epochs", *_cells(score(mbcpp.locate(links, height_m=1.5), places))
    scenario = mbcpp.read_scenario("factory_small").replace(n_subcarriers=3276, tx_power_dbm=20)
    links = mbcpp.simulate(scenario, trajectory_m=places, impairments=mbcpp.Impairments(blocked_share=0.5, n_echoes=20))
    yield "Half blocked, with echoes, 10,000 epochs", *_cells(score(mbcpp.locate(links, height_m=1.5), places))
    for name, bs_m, places, carriers, height_m in [
        ("Random phases, 18 BSs", CEILING_M, hall_places(1000), (3.5e9, 3.8e9), 1.5),
        ("Random phases, six BSs on one band", SIX_M, np.tile([5.0, 10], (1000, 1)), (3.5e9,), None),
    ]:
        links = links_at(bs_m, places, carriers, (0.15, 0.01))
        links = links.replace(phase_cycles=np.random.default_rng(1).random(len(links)))
        yield name, *_cells(score(mbcpp.locate(links, height_m=height_m), places))


def narrow_halls():
    dense = narrow_factory("dense", 42)
    for name, (links, places), options in [
        ("Warehouse, 3.5 and 3.8 GHz, 20 MHz", warehouse([3.5, 3.8], 20), {"height_m": 1.5}),
        ("Warehouse, 3.5 GHz, 100 MHz", warehouse([3.5], 100), {"height_m": 1.5}),
        ("Dense factory, 5 MHz", dense, {"height_m": 1.5}),
        ("The same in 3-D, with no region", dense, {}),
    ]:
        fixes = mbcpp.locate(links, **options)
        error = errors(fixes, places)
        fixed = fixes.status == "fixed"
        shares = (f"{np.mean(flags):.0%}" for flags in (fixed, fixed & (error > 0.03), error < 0.03))
        sizes = (length(size, 2) for size in np.nanpercentile(error, [50, 95]))
        yield name, *shares, *sizes, f"{np.mean(error < 3 * fixes.std_m):.0%}"


def networks():
    """Each row is the mean over four networks."""
    for name in ("sparse", "dense"):
        links, places = factory(name)

        def as_it_is(survey_m, stated_m, seed, links=links, places=places):
            poor = in_a_poor_network(links, survey_m, seed=seed)
            return mbcpp.locate(poor, height_m=1.5, bs_position_std_m=stated_m), places

        def after_calibration(survey_m, n_known, seed, links=links, places=places):
            return calibrated(in_a_poor_network(links, survey_m, 1e-9, 1, seed), places, survey_m, n_known)

        def reshuffled(survey_m, n_known, seed, links=links, places=places):
            order = np.random.default_rng([seed, 11]).permutation(len(places))
            shuffled = links.replace(epoch=np.argsort(order)[links.epoch])
            return after_calibration(survey_m, n_known, seed, shuffled, places[order])

        for case, run, *settings in [
            ("2 mm, not stated", as_it_is, 0.002, None),
            ("1 cm, stated", as_it_is, 0.01, 0.01),
            ("1 cm, calibrated", after_calibration, 0.01, 0),
            ("1 cm, four known spots", after_calibration, 0.01, 4),
            ("5 cm, four known spots", after_calibration, 0.05, 4),
            ("1 cm, other spots and devices each time", reshuffled, 0.01, 4),
        ]:
            scores = []
            for seed in range(4):
                try:
                    scores.append(score(*run(*settings, seed), wrong_m=0.04))
                except mbcpp.InputError:
                    continue
            note = f" ({4 - len(scores)} of 4 refused)" * (len(scores) < 4)
            yield (
                name.capitalize(),
                case + note,
                *(_cells(scores[0]._make(np.mean(scores, axis=0))) if scores else [""] * 5),
            )
