"""What a season and a delay add to the cost of an event. Usage: features.py BINARY [TEXT...]

A TEXT picks the works that have it in their names.
"""

import json
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from harness import ROOT, execute, figure, table

PAIRS = 3
# The runs are raised until they take this long, without the start-up.
LEAST_SECONDS = 0.2


@dataclass(frozen=True)
class Work:
    """A model, and a text in it with what replaces that."""

    name: str
    model: str
    plain: str
    changed: str
    flags: str = ""


SEASON = "@ beta * (1 + 0.3 * cos(2 * pi * time / {})) *"
SIR, RING, RIDES = "models/sir.plm", "benches/models/ring_mass_action.plm", "benches/models/rides.plm"
WORKS = [
    Work("sir, a season", SIR, "@ beta *", SEASON.format(365)),
    Work("sir, a weekly cycle", SIR, "@ beta *", SEASON.format(7)),
    Work("ring, a season", RING, "@ beta *", SEASON.format(20)),
    Work("rides, a fixed stay", RIDES, "(arrive, 1 / 15)", "(arrive, after 15)"),
    Work("rides, a lognormal stay", RIDES, "(arrive, 1 / 15)", "(arrive, after lognormal(2.6, 0.45))"),
    Work("sir by thinning, a gamma stay", SIR, "@ gamma * #I", "after gamma(4, 4 * gamma)", "--algorithm thinning"),
    Work("sir, a fixed stay", SIR, "@ gamma * #I", "after 1 / gamma"),
    Work("sir, a gamma stay", SIR, "@ gamma * #I", "after gamma(4, 4 * gamma)"),
    Work("sir, a lognormal stay", SIR, "@ gamma * #I", "after lognormal(4.5, 0.45)"),
]


class Timer:
    """Times one command line."""

    def __init__(self, line: list[str]) -> None:
        self.line, self.runs, self.algorithm = line, 8, ""
        # The first start fills the driver's cache of shaders.
        self.start_up = min(self.time(1)[0] for _ in range(2))
        while self.time(self.runs)[0] < self.start_up + LEAST_SECONDS:
            self.runs *= 2

    def time(self, runs: int) -> tuple[float, int]:
        process = execute([*self.line, "--runs", str(runs)])
        if process.status != 0:
            sys.exit(process.errors)
        report = json.loads(process.output)
        self.algorithm = report["algorithm"]
        return process.cpu, report["events"]

    def nanoseconds(self) -> float:
        seconds, events = self.time(self.runs)
        return 1e9 * (seconds - self.start_up) / events


def compare(binary: str, work: Work, device: str) -> list[str]:
    text, timers = (ROOT / work.model).read_text(), []
    with tempfile.TemporaryDirectory() as folder:
        for nth, version in enumerate([text, text.replace(work.plain, work.changed)]):
            path = Path(folder) / f"{nth}.plm"
            path.write_text(version)
            flags = f"--device {device} --threads 1 --seed 1 --points 11 --quiet --format json {work.flags}"
            timers.append(Timer([binary, "ensemble", str(path), *flags.split()]))
        pairs = [[timer.nanoseconds() for timer in timers] for _ in range(PAIRS)]
    costs = (f"{figure(median(own))}, {timer.algorithm}" for timer, *own in zip(timers, *pairs, strict=True))
    return [*costs, f"{median(changed / plain for plain, changed in pairs):.2f}"]


def main(binary: str, *texts: str) -> None:
    works = (work for work in WORKS if not texts or any(text in work.name for text in texts))
    rows = ([work.name, *compare(binary, work, "cpu"), compare(binary, work, "gpu")[-1]] for work in works)
    table(["Work", "ns an event without it", "ns with it", "Ratio", "Ratio, software adapter"], *rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
