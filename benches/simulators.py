"""paloma-gpu and its rivals behind one interface: from a seed to a timed ensemble, on one thread.

They read and write in the current folder.
"""

import csv
import json
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from harness import ROOT, Process, execute

BASELINES = ROOT / "benches/baselines"
MOST_SECONDS = 30
# The runs of an ensemble are doubled until they take this long, and as long as the start-up.
LEAST_SECONDS = 0.4


class Failed(Exception):
    pass


@dataclass(frozen=True)
class Sample:
    """CPU seconds of all runs without the start-up, and what they observed at the end time."""

    cpu: float
    runs: int
    mean: float
    sd: float


Simulator = Callable[[int], Sample]


def checked(*command: object) -> Process:
    process = execute(list(map(str, command)), most_seconds=MOST_SECONDS)
    if process.status < 0 and process.cpu > 0.9 * MOST_SECONDS:
        raise Failed(f"no answer in {MOST_SECONDS} s")
    if process.status:
        raise Failed(f"status {process.status}: {process.errors.strip().splitlines()[:1]}")
    return process


def ensemble(binary: Path, model: Path, until: float, runs: int, flags: str = "", seed: int = 1) -> Process:
    options = f"--until {until} --runs {runs} --seed {seed} --points 2 --device cpu --threads 1 --format json {flags}"
    return checked(binary, "ensemble", model, "--quiet", *options.split())


def start_up(binary: Path, model: Path, flags: str = "") -> Process:
    """From the model's text to the end of one run that is too short to have an event."""
    return ensemble(binary, model, 1e-9, 1, flags)


def paloma(binary: Path, model: Path, until: float, runs: int, flags: str = "") -> Simulator:
    """With at least so many runs. One run stays one, since that is another kind of work."""

    def simulate(seed: int) -> Sample:
        nonlocal runs
        start = start_up(binary, model, flags).cpu
        while True:
            process = ensemble(binary, model, until, runs, flags, seed)
            if runs == 1 or process.cpu - start >= max(LEAST_SECONDS, start):
                last = json.loads(process.output)["results"][-1]
                return Sample(process.cpu - start, runs, last["mean"], last["sd"] or 0)
            runs *= 2

    return simulate


@cache
def compiled(name: str) -> Path:
    flags = ["-std=c++17", "-O3", "-march=native", "-fno-math-errno"]
    checked(os.environ.get("CXX", "c++"), *flags, "-o", name, BASELINES / f"{name}.cpp")
    return Path(name).resolve()


def baseline(name: str, until: float, runs: int, *arguments: object) -> Simulator:
    """One of the C++ programs, which time themselves."""
    return lambda seed: Sample(**json.loads(checked(compiled(name), until, runs, seed, *arguments).output))


def bngsim(until: float, runs: int, network: Path, group: str) -> Simulator:
    command = sys.executable, BASELINES / "with_bngsim.py", until, runs
    return lambda seed: Sample(**json.loads(checked(*command, seed, network, group).output))


def reference_ssa(folder: Path, model: Path, until: float, runs: int, name: str) -> Simulator:
    def simulate(seed: int) -> Sample:
        options = f"--time {until} --runs {runs} --points 2 --seed {seed}"
        process = checked(sys.executable, folder / "paloma_oracle.py", model, *options.split())
        last = [row for row in csv.DictReader(process.output.splitlines()) if row["species"] == name][-1]
        milliseconds = float(re.findall(r"([\d.]+) ms CPU", process.errors)[0])
        return Sample(runs * milliseconds / 1e3, runs, float(last["mean"]), float(last["sd"]))

    return simulate
