"""A GPU beside all cores of its machine. Usage: hardware.py BINARY [TEXT...]

A TEXT picks the works that have it in their names. NETWORKS may name a folder, as
docs/performance.md says. The status is 1 if the two devices' means disagree.
"""

import gzip
import json
import math
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness import ROOT, execute, figure, table

# The runs are raised until they take this long, without the start-up.
LEAST_SECONDS = 0.8


@dataclass(frozen=True)
class Work:
    name: str
    model: Path
    flags: str
    # Enough to fill a large GPU. The CPU starts with a hundredth of them.
    runs: int


@dataclass(frozen=True)
class Timing:
    """Wall time, and the last observable at the end time."""

    seconds: float
    runs: int
    events: int
    mean: float
    stderr: float


def works(scratch: Path) -> list[Work]:
    examples, others = ROOT / "models", ROOT / "benches/models"
    found = [
        Work("sir", examples / "sir.plm", "", 1 << 24),
        Work("vilar", examples / "vilar.plm", "", 1 << 17),
        Work("ring_sis", examples / "ring_sis.plm", "", 1 << 17),
        Work("sensors", examples / "sensors.plm", "", 1 << 19),
        Work("bikes", examples / "bikes.plm", "", 1 << 17),
        Work("taxi", examples / "taxi.plm", "", 1 << 15),
        Work("lattice", others / "lattice.plm", "--set w=30 --until 1", 1 << 14),
        Work("contacts", others / "contact_grid.plm", "--until 5", 1 << 15),
        Work("rumour", others / "rumour.plm", "--until 0.5", 1 << 13),
        Work("patches by tau", others / "patches.plm", "--method tau --until 150", 1 << 11),
        Work("20 patches by tau", others / "patches.plm", "--set m=20 --method tau --until 150", 1 << 17),
    ]
    if folder := os.environ.get("NETWORKS"):
        plain, packed = Path(folder, "egfr_net.net"), Path(folder, "egfr_net.net.gz")
        if not plain.exists():
            plain = scratch / plain.name
            plain.write_bytes(gzip.decompress(packed.read_bytes()))
        found.append(Work("egfr_net", plain, "--until 0.5 --observe Dimers", 1 << 14))
    return found


def once(binary: str, work: Work, device: str, runs: int, flags: str = "") -> Timing:
    own = work.flags.split()
    if flags and "--until" in own:
        del own[own.index("--until") : own.index("--until") + 2]
    options = f"--device {device} --runs {runs} --seed 1 --quiet --format json {flags}"
    process = execute([binary, "ensemble", str(work.model), *own, *options.split()])
    if process.status:
        sys.exit(f"{work.name} failed on the {device}: {process.errors}")
    report = json.loads(process.output)
    last = report["results"][-1]
    return Timing(process.wall, runs, report["events"], last["mean"], last["stderr"] or 0)


def start_up(binary: str, work: Work, device: str) -> float:
    return once(binary, work, device, 1, "--until 1e-9").seconds


def steady(binary: str, work: Work, device: str, runs: int, start: float) -> Timing:
    while (found := once(binary, work, device, runs)).seconds - start < LEAST_SECONDS:
        runs *= min(16, math.ceil(1.5 * LEAST_SECONDS / max(found.seconds - start, 0.01)))
    return Timing(found.seconds - start, runs, found.events, found.mean, found.stderr)


def main(binary: str, texts: list[str]) -> int:
    heads = ["Work", "Runs a second, GPU", "Million events a second", "Times the CPU's speed"]
    rows, disagree = [[*heads, "s to start, first", "s to start, again", "Means apart, in standard errors"]], False
    with tempfile.TemporaryDirectory() as scratch:
        # NVIDIA's and Mesa's drivers keep compiled shaders there, so that the first start is a cold one.
        os.environ["XDG_CACHE_HOME"] = scratch
        for work in works(Path(scratch)):
            if texts and not any(text in work.name for text in texts):
                continue
            first, again = (start_up(binary, work, "gpu") for _ in range(2))
            gpu = steady(binary, work, "gpu", work.runs, again)
            cpu = steady(binary, work, "cpu", max(work.runs // 100, 64), start_up(binary, work, "cpu"))
            apart = abs(gpu.mean - cpu.mean) / max(math.hypot(gpu.stderr, cpu.stderr), 1e-9)
            disagree |= apart > 5
            speed = gpu.runs / gpu.seconds
            figures = [speed, gpu.events / gpu.seconds / 1e6, speed * cpu.seconds / cpu.runs]
            rows.append([work.name, *map(figure, figures), f"{first:.2f}", f"{again:.2f}", f"{apart:.1f}"])
            print(work.name, gpu, cpu, file=sys.stderr, flush=True)
    table(*rows)
    return disagree


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
