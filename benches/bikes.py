"""The times of `bikes`. Usage: bikes.py BINARY GENERATOR [FOLDER]

The city is a made-up one with 787 stations, or else London: a folder with `trips.csv.gz`,
`stations.csv` and one snapshot of TfL's as `*.xml.gz`. Times are the best of three.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Measure, run, table
from scaling import RING, nanoseconds


def measure(binary: str, *arguments: str | Path) -> Measure:
    measures = [run([binary, "bikes", *map(str, arguments), "--quiet"]) for _ in range(3)]
    return min((measure for measure in measures if measure), key=lambda measure: measure.wall)


def main(binary: str, generator: str, folder: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        city, files = Path(scratch, "city.json"), folder or Path(scratch)
        if not folder:
            subprocess.run([generator, scratch, "787", "5"], check=True)
        status = next(folder.glob("*.xml.gz")) if folder else files / "status.csv.gz"
        inputs = ["--trips", str(files / "trips.csv.gz"), "--stations", str(files / "stations.csv")]
        fit = measure(binary, "fit", *inputs, "--timezone", "Europe/London", "-o", city)
        stations = json.loads(city.read_text())["stations"]
        busiest = max(stations, key=lambda station: sum(station["arrivals"]))["id"]

        common = ["--seed", "1", "--device", "cpu", "--format", "json"]
        start = measure(binary, "simulate", city, *common, "--runs", "2")
        days = measure(binary, "simulate", city, *common, "--runs", "1000")
        forecast = ["forecast", str(city), *common, "--status", str(status), "--horizon", "40"]
        forecast += [] if folder else ["--at", "2025-03-28T08:00"]
        rows = {
            "Fit": fit,
            "1,000 days": days,
            "The busiest station by `moments`, order 2, 40 minutes": measure(
                binary, *forecast, "--method", "moments", "--order", "2", "--station", busiest
            ),
            "All stations by `moments`, order 3, 40 minutes": measure(binary, *forecast, "--method", "moments"),
            "All stations by 1,000 runs, 40 minutes": measure(binary, *forecast, "--method", "ensemble"),
        }
    table(["Work", "s", "Peak MB"], *([name, f"{one.wall:.2f}", f"{one.megabytes:.0f}"] for name, one in rows.items()))
    each = 1e9 * (days.cpu - start.cpu) / (days.events - start.events)
    rings = {
        name: float(nanoseconds(binary, RING, 640, 20, f"--device cpu --algorithm {name}"))
        for name in ("walkers", "thinning")
    }
    table(
        ["Beside the ring of 50", "ns an event", "The city's is so many times that"],
        ["The city", f"{each:.0f}", "1.0"],
        *([f"The ring, by {name}", f"{ring:.1f}", f"{each / ring:.1f}"] for name, ring in rings.items()),
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]) if len(sys.argv) > 3 else None)
