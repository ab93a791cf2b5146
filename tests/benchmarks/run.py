"""Prints the speed and memory targets as a Markdown table. Each ratio is measured within this one run."""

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
):
    benchmark()
