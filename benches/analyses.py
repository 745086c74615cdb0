"""The errors and times of `moments`, and the times of `solve`. Usage: analyses.py BINARY [FOLDER]

With a folder that holds the three published `.paloma` models, those take the place of the examples
that are written after them. Times are wall times of the whole process.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import Any

from harness import ROOT, table

Report = dict[str, Any]

SMALL = {
    "Dimerisation, 100 molecules": "species X = 100, D; rule a: 2 X -> D @ 0.005 * #X * (#X - 1);"
    "rule b: D -> 2 X @ 0.1 * #D; until 20;",
    "Epidemic, 10 cases among 200": "species S = 190, I = 10, R; rule a: S + I -> 2 I @ 0.01 * #S * #I;"
    "rule b: I -> R @ 0.5 * #I; until 10;",
    "Queue with 4 servers": "species Q max 300; rule a: 0 -> Q @ 3; rule b: Q -> 0 @ min(#Q, 4); until 30;",
    "60 clients, 40 servers, `min` rate": "species C = 60, D, S = 40, T; rule a: C + S -> D + T @ 2 * min(#C, #S);"
    "rule b: D -> C @ #D; rule c: T -> S @ 2 * #T; until 5;",
    "Broadcast epidemic that may die out": "agent S = ?(c, 0.05)@Pr{1}.I; agent I = !(c, 1)@IR{all}.I + (r, 1).S;"
    "init S = 45, I = 5; until 8;",
    "Count held at a threshold": "species X max 600; rule a: 0 -> X @ if #X < 100 then 200 else 50;"
    "rule b: X -> 0 @ #X; until 5;",
    "`sir.plm`: one case, two outcomes": (ROOT / "models/sir.plm").read_text(),
}
SETTINGS = ["--order 1", "--closure lna", "--closure normal", "--closure lognormal", "--order 3"]
LARGE = {
    "Two queues, 1,000 by 1,000": "species A max 999, B max 999; rule a: 0 -> A @ 1; rule b: A -> B @ 1.01;"
    "rule c: B -> 0 @ 1.02; until 1000;",
    "Three queues, 100 cubed": "for k in 0..2: { species X(k) max 99; rule a: 0 -> X(k) @ 50;"
    "rule b: X(k) -> 0 @ #X(k); } until 5;",
    "`sir.plm`": (ROOT / "models/sir.plm").read_text(),
}


def run(binary: str, command: str, model: Path, flags: str) -> tuple[Report | None, float]:
    """No report if the moments are impossible."""
    began = time.perf_counter()
    line = [binary, command, str(model), "--format", "json", *flags.split()]
    output = subprocess.run(line, capture_output=True, text=True, check=False)
    if output.returncode != 0 and "E508" not in output.stderr:
        sys.exit(output.stderr)
    return json.loads(output.stdout) if output.returncode == 0 else None, time.perf_counter() - began


def errors(found: Report | None, reference: Report | None) -> list[str]:
    """The mean relative errors of the mean and of the standard deviation."""
    if found is None or reference is None:
        return ["fails", "-"]
    pairs = list(zip(found["results"], reference["results"], strict=True))
    shares = (
        [abs(a[key] / b[key] - 1) for a, b in pairs if a[key] is not None and b[key] > 1e-3] for key in ("mean", "sd")
    )
    return [f"{100 * fmean(share):.1f}%" if share else "-" for share in shares]


def observing(names: Iterable[str]) -> str:
    return " ".join(f"--observe {name}" for name in names)


def case_studies(binary: str, folder: Path | None) -> None:
    def path(published: str, example: str) -> Path:
        return folder / f"{published}.paloma" if folder else ROOT / "models" / f"{example}.plm"

    levels = observing(f"Sensor{level}" for level in range(6)) if folder else ""
    stations = observing(f"Bike({x},{y})" for x in range(4) for y in range(4))
    studies = [
        (
            path("HouseholdSIS", "ring_sis"),
            "--until 20 --observe I",
            "1e4",
            2,
            ["0", "1", "2", "3", "4", "unlimited"],
            3,
        ),
        (path("pheromone", "sensors"), f"--until 100 {levels}", "1e5", 2, ["0", "1", "2"], 1),
        (path("bikeSharing", "bikes"), f"--until 150 {stations}", "4e3", 3, ["0", "1"], 0),
    ]
    rows = []
    for model, common, runs, order, reaches, plain in studies:
        flags = f"{common} --points 201"
        reference, _ = run(binary, "ensemble", model, f"{flags} --runs {runs} --seed 1")
        settings = ["--order 1", "--closure lna --neighbourhood unlimited" if order == 2 else "--neighbourhood 1"]
        settings += [f"--order {order} --neighbourhood {reach}" for reach in reaches]
        settings += [f"--order {order} --neighbourhood {plain} --plain"]
        for setting in settings:
            found, seconds = run(binary, "moments", model, f"{flags} {setting}")
            count = f"{found['equations']:,}" if found else "-"
            shown = setting.replace("--order 2 ", "").replace(" --neighbourhood unlimited", "")
            rows.append([model.stem, f"`{shown}`", count, *errors(found, reference), f"{seconds:.2f}"])
    table(["Model", "Flags", "Equations", "Error of mean", "Error of sd", "s"], *rows)


def main(binary: str, folder: Path | None) -> None:
    case_studies(binary, folder)
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model.plm")

        def small(name: str) -> list[str]:
            model.write_text(SMALL[name])
            exact, _ = run(binary, "solve", model, "--points 21")
            found = (errors(run(binary, "moments", model, f"--points 21 {flags}")[0], exact) for flags in SETTINGS)
            return [name, *(", ".join(cell for cell in cells if cell != "-") for cells in found)]

        def large(name: str) -> list[str]:
            model.write_text(LARGE[name])
            (report, transient), (_, steady) = (run(binary, "solve", model, flags) for flags in ("", "--steady"))
            return [name, f"{report['states']:,}" if report else "-", f"{transient:.1f}", f"{steady:.1f}"]

        table(["Errors of mean, sd", *(f"`{flags}`" for flags in SETTINGS)], *map(small, SMALL))
        table(["Chain", "States", "s, 101 times", "s, `--steady`"], *map(large, LARGE))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]) if len(sys.argv) > 2 else None)
