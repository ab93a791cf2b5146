"""The integer search and the estimators, each beside its baseline on one core."""

import numpy as np
from baselines import LAMBDA, c_array, numpy_two_stage, rtklib_arguments, rtklib_candidates
from timing import best_of, report

import mbcpp

CARRIERS = [3.5e9, 12e9, 3.6e9, 7.5e9, 28e9]
SIZES = {10: (6, 2, 5000, 20), 25: (6, 5, 1000, None), 50: (11, 5, 300, 100)}  # BSs, bands, problems, target


def _covariance(n_bs, n_bands, layout_seed):
    scenario = mbcpp.default_scenario(n_bs=n_bs, layout_seed=layout_seed)
    scenario = scenario.replace(bands=[mbcpp.Band(carrier) for carrier in CARRIERS[:n_bands]])
    return mbcpp.error_bounds(scenario, method="monte_carlo", n_samples=2).ambiguity_covariance


def _race(floats, covariance, n_best):
    """Seconds per problem for RTKLIB and for mbcpp, on the problems that RTKLIB finishes within its loop limit."""
    shared = covariance.ndim == 2
    matrices = [c_array(covariance)] * len(floats) if shared else covariance
    calls = [rtklib_arguments(a, q, n_best) for a, q in zip(floats, matrices, strict=True)]
    finished = np.array([LAMBDA(*call) == 0 for call in calls])
    calls = [call for call, ok in zip(calls, finished, strict=True) if ok]
    floats, covariance = floats[finished], covariance if shared else covariance[finished]
    if not calls:
        return None
    ours = mbcpp.integer.ils(floats, covariance, n_best=n_best)[0]
    assert np.array_equal(ours, [rtklib_candidates(call) for call in calls])
    theirs, mine = best_of(
        7, lambda: [LAMBDA(*call) for call in calls], lambda: mbcpp.integer.ils(floats, covariance, n_best=n_best)
    )
    note = f"{1e6 * theirs / len(calls):.1f} µs against {1e6 * mine / len(calls):.2f} µs"
    return theirs / mine, note + ("" if finished.all() else f"; RTKLIB gave up on {np.mean(~finished):.0%}, left out")


def integer_search():
    rng = np.random.default_rng(0)
    for n, (n_bs, n_bands, count, target) in SIZES.items():
        each = np.array([_covariance(n_bs, n_bands, seed) for seed in range(200)])
        one = _covariance(n_bs, n_bands, 90)
        own = np.einsum("bij,bj->bi", np.linalg.cholesky(each), rng.standard_normal((len(each), n)))
        common = rng.standard_normal((count, n)) @ np.linalg.cholesky(one).T
        for name, floats, covariance, goal in [
            ("a covariance each", own, each, 1.5),
            ("one covariance", common, one, target),
        ]:
            for n_best in (1, 2) if goal else ():
                work = f"ILS, {name}, {n} ambiguities, {n_best} best: times faster than RTKLIB"
                if result := _race(floats + rng.integers(-1000, 1000, floats.shape), covariance, n_best):
                    report(work, result[0], at_least=goal, note=result[1])
                else:
                    print(f"| {work} | none | at least {goal} | RTKLIB gave up on every problem |")


def estimators():
    links = mbcpp.simulate(mbcpp.default_scenario(), 10_000)
    positions, baseline = numpy_two_stage(links)
    agree = np.abs(mbcpp.locate(links, method="two_stage").position_m - positions).max(axis=1) < 1e-6
    assert agree.mean() > 0.995  # the two first stages differ a little, so their rare failures do too
    two_stage, auto = best_of(5, *[lambda m=m: mbcpp.locate(links, method=m, workers=1) for m in ("two_stage", "auto")])
    note = f"{100 * baseline:.0f} µs against {100 * two_stage:.1f} µs an epoch; {agree.mean():.2%} agree to 1 µm"
    report("`two_stage`, 10,000 epochs: times faster than a NumPy loop", baseline / two_stage, at_least=20, note=note)
    report(
        "`auto`: its time over that of `two_stage`", auto / two_stage, at_most=3, note=f"{100 * auto:.1f} µs an epoch"
    )


def narrow_band():
    """At 0.51 MHz, the paper's search gets a fifth more starts until it misses few enough of 1000 trials."""
    scenario = mbcpp.default_scenario().replace(bandwidth_hz=0.51e6)
    links, limit = mbcpp.simulate(scenario, 1000), 10 * mbcpp.error_bounds(scenario).peb_known_m

    def misses(epochs, **options):
        fixes = mbcpp.locate(links.select(np.isin(links.epoch, epochs)), **options)
        return fixes.epoch[np.linalg.norm(fixes.position_m, axis=1) > limit]

    n_search, left, ours, few = 200, links.epochs, misses(links.epochs), links.select(links.epoch < 10)
    for name, allowed in [("0.5% misses", 5), ("the same miss rate", len(ours))]:
        while len(left) > allowed and n_search < 1e6:  # more starts extend the same sequence, so a hit stays a hit
            n_search = round(1.2 * n_search)
            left = misses(left, method="two_stage", n_search=n_search)
        paper, cells = best_of(
            3,
            lambda n=n_search: mbcpp.locate(few, method="two_stage", n_search=n, workers=1),
            lambda: mbcpp.locate(links, workers=1),
        )
        note = f"{n_search:,} starts: {100 * paper:.0f} ms, {len(left) / 10}% missed; "
        note += f"cells: {cells:.1f} ms, {len(ours) / 10}% missed"
        work = f"Cell search at 0.51 MHz: times faster than random search with {name}"
        report(work, 100 * paper / cells, at_least=100, note=note)
