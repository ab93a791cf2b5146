"""Timing and reporting, shared by the benchmarks."""

import time


def best_of(repeats, *functions):
    """The least time of each function, taking turns so that a busy moment affects all alike."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, own in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def report(work, measured, *, at_least=None, at_most=None, note=""):
    met = measured >= at_least if at_most is None else measured <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"| {work} | {measured:.3g} | {target}{'' if met else ': **missed**'} | {note} |", flush=True)
