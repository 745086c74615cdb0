"""What monitors and sweeps cost, how close fluid rewards come, and what reductions save.

Usage: queries.py BINARY [monitors] [sweeps] [fluid] [reductions]
"""

import json
import math
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean, median
from typing import Any

from harness import ROOT, run, table

Report = dict[str, Any]

# No run ends early, so each has the events of a plain one. The numbers are runs on each device.
MONITORED = [
    ("sir", (100_000, 100_000), "P=? [ G<=250 #I < 990 ]"),
    ("sir", (100_000, 100_000), "P=? [ #S + #I + 2 * #R > 0 U<=250 #I > 990 and #R > 5 ]"),
    ("sir", (100_000, 100_000), "P=? [ F<=250 #S * #I > 1e6 ]"),
    ("sir", (100_000, 100_000), "reward r { in I: 1; } R=? [ C<=250 ]"),
    ("ring_sis", (200, 128), "P=? [ G<=20 #I < 2400 ]"),
    ("ring_sis", (200, 128), "P=? [ G<=20 forall(for l in locations: #I(l) < 90) ]"),
    ("ring_sis", (200, 128), "reward r { in I: 1; } R=? [ C<=20 ]"),
    ("bikes", (40, 8), "P=? [ G<=150 forall(for l in locations: #Biker(l) < 90) ]"),
    ("bikes", (40, 8), "reward r { in Biker: 1; on Borrow: 1; } R=? [ C<=150 ]"),
]
PAIRS = 7
REWARDS = ["R{cost}=? [ C<=300 ]", "R{dissatisfaction}=? [ C<=300 ]", "R{cost}=? [ F<=300 Disaffected ]"]
ERRORS = [2.5, 5, 7.5, 10, 12.5, 15]
CITIES = 5
ZONES = 30


def monitors(binary: str) -> None:
    def ratio(model: str, runs: int, prop: str, device: str) -> str:
        """The median over pairs of runs, so that a busy machine slows both alike."""
        flags = ["--device", device, "--threads", "1", "--seed", "1", "--points", "2", "--quiet", "--format", "json"]
        path = str(ROOT / "models" / f"{model}.plm")
        lines = [[binary, "ensemble", path, *flags], [binary, "query", path, prop, *flags]]

        def seconds(line: list[str], runs: int) -> float:
            found = run([*line, "--runs", str(runs)])
            if found is None:
                sys.exit(f"this failed: {' '.join(line)}")
            return found.cpu

        # The first start also fills the driver's cache of shaders.
        for line in lines:
            seconds(line, 2)
        pairs = [[seconds(line, runs) for line in lines] for _ in range(PAIRS)]
        return f"{median(monitored / plain for plain, monitored in pairs):.2f}"

    rows = (
        [model, f"`{prop}`", ratio(model, on_cpu, prop, "cpu"), ratio(model, on_gpu, prop, "gpu")]
        for model, (on_cpu, on_gpu), prop in MONITORED
    )
    table(["Model", "Property", "CPU engine", "Shader"], *rows)


def report(binary: str, *arguments: str) -> tuple[Report, str]:
    """With its standard error."""
    found = subprocess.run([binary, *arguments, "--format", "json"], capture_output=True, text=True, check=False)
    if found.returncode not in (0, 3):
        sys.exit(found.stderr)
    return json.loads(found.stdout), found.stderr


def sweeps(binary: str) -> None:
    def pair(sweep: list[str], points: int, device: str) -> float:
        """The ratio of the wall times for each event, with the output written."""
        line = ["ensemble", str(ROOT / "models/sir.plm"), "--device", device, "--seed", "1", "--points", str(points)]
        costs: list[float] = []
        for flags in (["--runs", "1e6"], ["--runs", "1000", *(f"--sweep={axis}" for axis in sweep)]):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "found.json"
                began = time.perf_counter()
                subprocess.run([binary, *line, *flags, "--quiet", "-o", path], check=True)
                costs.append((time.perf_counter() - began) / json.loads(path.read_text())["events"])
        return costs[1] / costs[0]

    def row(sweep: list[str], points: int) -> list[str]:
        ratios = (median(pair(sweep, points, device) for _ in range(3)) for device in ("cpu", "gpu"))
        return [", ".join(f"`{axis}`" for axis in sweep), str(points), *(f"{ratio:.2f}" for ratio in ratios)]

    rates = ["beta=0.8e-4..1.2e-4:40", "gamma=0.008..0.012:25"]
    table(["Sweep", "Sample times", "CPU engine", "Shader"], row(rates, 2), row(rates, 101))


def fluid(binary: str) -> None:
    def row(members: int) -> list[str]:
        line = ["query", str(ROOT / "models/members.plm"), *REWARDS, "--agent", "Absent", "--set", f"members={members}"]
        began = time.perf_counter()
        limits = report(binary, *line, "--engine", "fluid")[0]["results"]
        middle = time.perf_counter()
        tagged = report(binary, *line, "--runs", "2e5", "--seed", "1")[0]["results"]
        gaps = (
            f"{100 * (limit['value'] / one['value'] - 1):+.1f}% ± {100 * (one['high'] / one['value'] - 1):.1f}"
            for limit, one in zip(limits, tagged, strict=True)
        )
        return [str(members), *gaps, f"{middle - began:.2f}", f"{time.perf_counter() - middle:.0f}"]

    table(["Members", *(f"`{reward}`" for reward in REWARDS), "s, fluid", "s, tagged"], *map(row, [12, 40, 100, 300]))


def draw_city(folder: Path, seed: int) -> list[str]:
    """Writes a model with its files, and gives two of its stations as targets."""
    dice = random.Random(seed)
    # A zone then has about two others within a step.
    side = math.sqrt(ZONES * math.pi / 2.5)
    zones = range(ZONES)
    (folder / "zones.csv").write_text(
        "id,x,y\n" + "".join(f"{zone},{dice.uniform(0, side)},{dice.uniform(0, side)}\n" for zone in zones)
    )
    own = [("seekBike", 0.1), ("seekSlot", 1)]
    (folder / "own.csv").write_text(
        "".join(f"{name},{zone},{most * dice.uniform(0.1, 1)}\n" for name, most in own for zone in zones)
    )
    pairs = [("walk", 0.1), ("ride", 0.2), ("W2S", 1), ("R2S", 1)]
    (folder / "pair.csv").write_text(
        "".join(f"{name},{a},{b},{most * dice.uniform(0.1, 1)}\n" for name, most in pairs for a in zones for b in zones)
    )
    shutil.copy(ROOT / "benches/models/scattered_bikes.plm", folder)
    return [f"Bike({zone})" for zone in dice.sample(zones, 2)]


def reduction(binary: str, model: Path, targets: list[str], error: float, flags: str) -> list[float]:
    """The shares of transitions removed and of time saved, the errors, and the seconds of the search."""
    line = ["reduce", str(model), "--error", f"{error}%", "--seed", "1", "--device", "cpu", *flags.split()]
    found, closing = report(binary, *line, *(f"--target={target}" for target in targets))
    search, whole, reduced = map(float, re.findall(r"([\d.]+) s\b", closing))
    measured = found["measured"]
    errors = [found["estimated_error"], measured["mean_error"], measured["noise"]]
    return [found["dropped_transitions"] / found["transitions"], 1 - reduced / whole, *errors, search]


def reductions(binary: str) -> None:
    def show(name: str, cases: list[tuple[Path, list[str]]], flags: str, errors: list[float]) -> None:
        def row(error: float) -> list[str]:
            found = [reduction(binary, model, targets, error, flags) for model, targets in cases]
            *shares, seconds = (fmean(column) for column in zip(*found, strict=True))
            cells = (f"{100 * share:.{places}f}%" for share, places in zip(shares, [0, 0, 1, 1, 1], strict=True))
            return [f"{error}%", *cells, f"{seconds:.1f}"]

        table([name, "Removed", "Time saved", "Estimated", "Measured", "By chance", "s, search"], *map(row, errors))

    with tempfile.TemporaryDirectory() as temporary:
        cities = []
        for seed in range(CITIES):
            folder = Path(temporary) / str(seed)
            folder.mkdir()
            cities.append((folder / "scattered_bikes.plm", draw_city(folder, seed)))
        show("Bikes", cities, "--runs 500", ERRORS)
    calls = [(ROOT / "models/taxi.plm", ["calls=sum(for j in locations: #Call(0, 0, j))"])]
    show("Taxis", calls, "--runs 200", ERRORS[-1:])
    show("Slow taxis", calls, "--runs 200 --set beta=0.05 --set gamma=0.1", ERRORS)


if __name__ == "__main__":
    for part in (monitors, sweeps, fluid, reductions):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(sys.argv[1])
