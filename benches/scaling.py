"""paloma-gpu against itself: algorithms, model size, threads and memory. Usage: scaling.py BINARY

Times are the best of three. Those for an event are CPU time, but wall time on a hardware GPU.
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path

from harness import ROOT, Measure, figure, run, table

RING = "models/ring_sis.plm"
ALGORITHMS = ["direct", "walkers", "thinning"]
# Each model with runs enough for the slowest algorithm to take about a second, and an end time.
MODELS = [
    ("models/sir.plm", 6400, 250),
    ("models/vilar.plm", 64, 40),
    (RING, 64, 20),
    ("models/sensors.plm", 1024, 100),
    ("models/bikes.plm", 64, 30),
    ("models/taxi.plm", 8, 20),
    ("benches/models/stiff_ring.plm", 64, 2),
]


def once(binary: str, model: str, flags: str) -> Measure | None:
    return run([binary, "ensemble", str(ROOT / model), "--seed", "1", "--quiet", "--format", "json", *flags.split()])


def best(binary: str, model: str, flags: str) -> Measure:
    measures = [once(binary, model, flags) for _ in range(3)]
    return min((measure for measure in measures if measure), key=lambda measure: measure.wall)


def nanoseconds(binary: str, model: str, runs: int, until: float, flags: str, hardware: bool = False) -> str:
    """The time for an event, less that of a run too short to have any."""
    idle = f"--runs 1 --until 1e-9 --points 11 {flags}"
    if not once(binary, model, idle):
        return "-"
    start = best(binary, model, idle)
    runs *= 1000 if hardware else 1
    # The difference is noise unless the work takes a good part of the time.
    while (work := best(binary, model, f"--runs {runs} --until {until} --points 11 {flags}")).wall < 1.5 * start.wall:
        runs *= 16
    seconds = work.wall - start.wall if hardware else work.cpu - start.cpu
    return figure(1e9 * seconds / work.events)


def speed_of_two_threads(binary: str, model: str, runs: int) -> float:
    """The median of nine pairs, since the machine's speed drifts."""
    pairs = ([once(binary, model, f"--runs {runs} --device cpu --threads {n}") for n in (1, 2)] for _ in range(9))
    return statistics.median(one.wall / two.wall for one, two in pairs if one and two)


def report(binary: str, *arguments: str) -> str:
    return subprocess.run([binary, *arguments, "--format", "json"], capture_output=True, text=True, check=True).stdout


def main(binary: str) -> None:
    adapters = json.loads(report(binary, "devices"))["adapters"]
    hardware = bool(adapters) and not adapters[0]["software"]
    gpu = "GPU" if hardware else "software adapter"
    one_core = "--device cpu --threads 1"

    def algorithms(model: str, runs: int, until: float) -> list[str]:
        chosen = json.loads(report(binary, "check", str(ROOT / model)))["algorithm"]
        on_cpu = (f"{one_core} --algorithm {name}" for name in ALGORITHMS)
        times = [nanoseconds(binary, model, runs, until, flags) for flags in on_cpu]
        return [Path(model).stem, chosen, *times, nanoseconds(binary, model, runs, until, "--device gpu", hardware)]

    table(["ns an event", "Chosen", *ALGORITHMS, f"Chosen, {gpu}"], *(algorithms(*m) for m in MODELS))

    def size(communities: int) -> list[str]:
        flags, until = f"--set m={communities}", min(20, 5000 / communities)
        on_cpu = nanoseconds(binary, RING, max(4, 20_000 // communities), 20, f"{flags} {one_core}")
        on_gpu = nanoseconds(binary, RING, 32, until, f"{flags} --device gpu", hardware)
        starts = (once(binary, RING, f"{flags} --runs 1 --until 1e-3 --device {device}") for device in ("cpu", "gpu"))
        return [f"{communities:,}", on_cpu, on_gpu, *(f"{start.wall:.2f}" if start else "-" for start in starts)]

    heads = ["Communities", "ns an event, CPU", f"ns an event, {gpu}", "s to start, CPU", f"s to start, {gpu}"]
    table(heads, *map(size, (50, 500, 5000)))

    def threads(model: str, runs: int) -> list[str]:
        return [Path(model).stem, f"{speed_of_two_threads(binary, model, runs):.2f}"]

    table(["Work", "Speed of two threads over one"], threads("models/sir.plm", 800_000), threads(RING, 600))

    def memory(runs: str) -> list[str]:
        peaks = (once(binary, "models/sir.plm", f"--runs {runs} --device {device}") for device in ("cpu", "gpu"))
        return [runs, *(f"{peak.megabytes:.0f}" if peak else "-" for peak in peaks)]

    table(["SIR runs", "Peak MB, CPU", f"Peak MB, {gpu}"], memory("1e4"), memory("1e7"))


if __name__ == "__main__":
    main(sys.argv[1])
