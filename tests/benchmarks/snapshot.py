"""Stores what the package returns on a wide set of cases, and compares two such snapshots.

A change that is meant to alter no result takes one snapshot before it and one after:

    snapshot.py take FILE [WORD ...]    the cases whose names hold one of the words, or all
    snapshot.py compare BEFORE AFTER    exits with 1 if a status, a message or a number has moved

The cases use the public interface alone, so they also run on an older checkout.
"""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import with_warnings
from snapshot_cases import all_cases

import mbcpp

POSITION_TOLERANCE_M = 1e-9  # far below any noise, and above the rounding of a site's coordinates
RELATIVE_TOLERANCE = 1e-6  # for covariances and probabilities, which magnify rounding


def columns_of(result):
    """A result as named arrays."""
    if isinstance(result, mbcpp.Fixes):
        columns = dict(result.to_frame().items())
        columns["covariance_m2"] = result.covariance_m2
        columns["n_cells"] = result.n_cells
        columns["error_model"] = [repr(result.error_model)]
        columns |= {f"link {name}": values for name, values in result.links.astype({"integer": float}).items()}
    elif isinstance(result, list):
        columns = dict(pd.concat([part.to_frame() for part in result]).items())
    elif isinstance(result, pd.DataFrame):
        columns = dict(result.items())
    else:
        columns = dict(result.to_frame().items())
    return {name: np.asarray(values) for name, values in columns.items()}


def outcome_of(case):
    try:
        result, said = with_warnings(case)
    except mbcpp.InputError as error:
        return {"error": np.array([str(error)])}
    return columns_of(result) | {"warnings": np.array([said])}


def take(path, *words):
    outcomes = {}
    for name, case in all_cases():
        if words and not any(word in name for word in words):
            continue
        start = time.perf_counter()
        outcomes[name] = outcome_of(case)
        print(f"{time.perf_counter() - start:6.2f} s  {name}", file=sys.stderr)
    Path(path).write_bytes(pickle.dumps(outcomes))


def difference(name, before, after):
    """How one column has moved, or None if it has not."""
    if before.shape != after.shape:
        return f"its shape was {before.shape}, and is {after.shape}"
    if before.dtype.kind != "f":
        moved = np.array([str(a) != str(b) for a, b in zip(before, after, strict=True)])
    elif name in ("x_m", "y_m", "z_m"):
        moved = ~np.isclose(after, before, rtol=0, atol=POSITION_TOLERANCE_M, equal_nan=True)
    else:
        atol = 1e-18 if name == "covariance_m2" else POSITION_TOLERANCE_M
        moved = ~np.isclose(after, before, rtol=RELATIVE_TOLERANCE, atol=atol, equal_nan=True)
    if not moved.any():
        return None
    return f"{moved.sum()} of {moved.size} differ, first from {before[moved][0]!r} to {after[moved][0]!r}"


def compare(before_path, after_path):
    before = pickle.loads(Path(before_path).read_bytes())
    after = pickle.loads(Path(after_path).read_bytes())
    n_moved = 0
    for case, new in after.items():
        old = before[case]
        found = {name: "it is in only one snapshot" for name in old.keys() ^ new.keys()}
        found |= {name: difference(name, old[name], new[name]) for name in old if name in new}
        lines = [f"  {name}: {text}" for name, text in found.items() if text]
        if lines:
            n_moved += 1
            print(case, *lines, sep="\n")
    print(f"{n_moved} of {len(after)} cases have moved")
    sys.exit(1 if n_moved else 0)


if __name__ == "__main__":
    {"take": take, "compare": compare}[sys.argv[1]](*sys.argv[2:])
