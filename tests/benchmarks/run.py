"""Prints the speed and memory targets as a Markdown table. Each ratio is measured within this one run.

Names on the command line choose among the benchmarks.
"""

import sys

import beyond
import real_radio
import scaling
import solvers

print("| Work | Measured | Target | Detail |\n|---|---|---|---|")
for benchmark in (
    scaling.commands,
    solvers.integer_search,
    solvers.estimators,
    solvers.narrow_band,
    scaling.two_cores,
    scaling.length,
    scaling.esprit,
    beyond.blocked_links,
    real_radio.cost,
    beyond.factory_receiver,
    beyond.reading,
    beyond.calibration,
    beyond.tracking,
    beyond.many_devices,
    beyond.curved_bound,
    beyond.hardest_redraws,
    beyond.playground,
):
    if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
        benchmark()
