"""Prints the processor time of the long jobs over that of an earlier commit, which is the one argument.

Both versions run at the same time, each on one core, so a busy machine slows them alike. It takes about 20 minutes.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from helpers import ROOT
from timing import report

MEASURE = """
import os, sys, tempfile, time
os.sched_setaffinity(0, {int(sys.argv[1])})
import mbcpp
narrow = mbcpp.default_scenario().replace(n_subcarriers=100)
mbcpp.sweep(narrow, {}, methods=["two_stage", "auto", "first_stage"], n_trials=30, bound_method="curved")  # compiles
hall = mbcpp.read_scenario("factory_small")
with tempfile.TemporaryDirectory() as folder:
    start = time.process_time()
    eval(sys.argv[2])
    print(time.process_time() - start)
"""
JOBS = {  # the call, and the target
    "A plan of six pairs": ("mbcpp.plan(hall, [2.6e9, 3.5e9, 4.9e9, 26e9], percentile=100, height_m=1.5)", 0.25),
    "`reproduce`": ("mbcpp.reproduce(folder)", 0.5),
}


def processor_times_s(job, folders):
    runs = []
    for core, folder in zip(sorted(os.sched_getaffinity(0)), folders, strict=False):
        command = [sys.executable, "-c", MEASURE, str(core), job]  # which imports from the folder that it runs in
        runs.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True))
    return [float(run.communicate()[0]) for run in runs]


(commit,) = sys.argv[1:]
archive = subprocess.run(["git", "archive", commit, "mbcpp"], cwd=ROOT, capture_output=True, check=True).stdout
with tempfile.TemporaryDirectory() as earlier:
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(earlier, filter="data")
    for name, (job, target) in JOBS.items():
        now_s, then_s = processor_times_s(job, [ROOT, Path(earlier)])
        report(f"{name}: times {commit}", now_s / then_s, at_most=target, note=f"{now_s:.0f} s against {then_s:.0f} s")
