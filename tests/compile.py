"""Compiles the solvers in two processes, so that the tests' workers do not each do it."""

from concurrent.futures import ProcessPoolExecutor

import mbcpp

SCENARIO = mbcpp.default_scenario()


def single_epochs():
    for method in ("auto", "two_stage", "first_stage"):
        mbcpp.locate(mbcpp.simulate(SCENARIO.replace(n_subcarriers=100), 3), method=method)
    mbcpp.error_bounds(SCENARIO, method="curved")
    phases = mbcpp.simulate(SCENARIO, 8).replace(range_m=float("nan"))
    mbcpp.locate(phases, region_m=[[-0.1, -0.1], [0.1, 0.1]])  # the matched filter's climbs, and learning


def tracking():
    mbcpp.track(mbcpp.simulate(SCENARIO, 3), interval_s=0.1)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(single_epochs), pool.submit(tracking)]:
            job.result()
