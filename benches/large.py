"""Large models beside plain C++ and bngsim, and their start-up. Usage: large.py BINARY [TEXT...]

A TEXT picks the works that have it in their names. NETWORKS, PALOMA_MODELS and REFERENCE_SSA may
name folders, as docs/performance.md says. The status is 1 if a work fails or two means disagree.
"""

import gzip
import math
import os
import random
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import chdir
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from statistics import median

import networks
from harness import ROOT, figure, small_parent, table
from simulators import Failed, Sample, Simulator, baseline, bngsim, paloma, reference_ssa, start_up

MODELS = ROOT / "benches/models"
SEEDS = (1, 2, 3)
SEEDED = "--set every=1 --set seeds=1000"


@dataclass(frozen=True)
class Runs:
    """How many each simulator makes of a network. 0 leaves out one that is far from the strongest."""

    paloma: int
    rssa_cr: int
    sorting_direct: int
    bngsim: int


# Those of Loman and others (2023), each with the group that is observed and the end time.
PUBLISHED = {
    "multistate": ("A_P", 3000, Runs(1, 2, 2, 1)),
    "multisite2": ("A1P", 10, Runs(64, 30, 10, 2)),
    "egfr_net": ("Dimers", 10, Runs(8, 4, 0, 1)),
    "BCR": ("Activated_Lyn", 0.5, Runs(8, 4, 0, 1)),
    "fceri_gamma2": ("RecPgamma", 100, Runs(16, 8, 0, 1)),
}

# paloma-gpu, and its rivals by name.
Work = tuple[Simulator, dict[str, Simulator]]


def named_folder(variable: str) -> Path | None:
    return Path(os.environ[variable]).resolve() if os.environ.get(variable) else None


def network_rivals(network: networks.Network, net: Path, until: float, runs: Runs) -> dict[str, Simulator]:
    flat = net.with_suffix(".flat")
    flat.write_text(network.flat())
    rivals = {"RSSA-CR": baseline("rssa_cr", until, runs.rssa_cr, flat)}
    if runs.sorting_direct:
        rivals["Sorting direct"] = baseline("sorting_direct", until, runs.sorting_direct, flat)
    return rivals | {"bngsim": bngsim(until, runs.bngsim, net, network.group)}


def network(binary: Path, text: str, group: str, until: float, runs: Runs, model: Path | None = None) -> Work:
    """paloma-gpu reads the text of the `.net` file too, unless it has a model of its own."""
    net = Path("network.net")
    net.write_text(text)
    ours = paloma(binary, model or net, until, runs.paloma, f"--observe {group}")
    return ours, network_rivals(networks.read(text, group), net, until, runs)


def published(binary: Path, folder: Path, name: str) -> Work:
    plain, packed = folder / f"{name}.net", folder / f"{name}.net.gz"
    text = gzip.decompress(packed.read_bytes()).decode() if packed.exists() else plain.read_text()
    return network(binary, text, *PUBLISHED[name])


@cache
def contact_graph(nodes: int) -> Path:
    """A configuration model, with degrees from 3 up that follow a power law of exponent 2.5."""
    dice, most = random.Random(nodes), int(10 * nodes**0.5)
    stubs = [node for node in range(nodes) for _ in range(min(int(3 * dice.random() ** (-1 / 1.5)), most))]
    dice.shuffle(stubs)
    edges = sorted({(min(a, b), max(a, b)) for a, b in zip(stubs[::2], stubs[1::2], strict=False) if a != b})
    path = Path(f"graph{nodes}/contacts.csv").resolve()
    path.parent.mkdir()
    path.write_text("from,to\n" + "".join(f"{a},{b}\n" for a, b in edges))
    return path


def contact_model(style: str, nodes: int) -> Path:
    return Path(shutil.copy(MODELS / f"contact_{style}.plm", contact_graph(nodes).parent))


def contacts(binary: Path, style: str) -> Work:
    rival = baseline("contacts", 20, 30, contact_graph(10_000), 0.2)
    return paloma(binary, contact_model(style, 10_000), 20, 16), {"Its own C++": rival}


def works(binary: Path) -> dict[str, Callable[[], Work]]:
    """Each writes its files only when it is called."""

    def generated(made: networks.Network, until: float, runs: Runs, model: Path | None = None) -> Work:
        return network(binary, made.net(), made.group, until, runs, model)

    def patches(until: float, runs: int, flags: str, *scheme: object) -> Work:
        rival = baseline("patches", until, 10, 0.25, *scheme)
        return paloma(binary, MODELS / "patches.plm", until, runs, flags), {"Its own C++": rival}

    found: dict[str, Callable[[], Work]] = {}
    if folder := named_folder("NETWORKS"):
        found |= {f"network {name}": partial(published, binary, folder, name) for name in PUBLISHED}
    else:
        found["network phosphorylation"] = lambda: generated(networks.phosphorylation(9), 25, Runs(16, 16, 0, 1))
    found |= {
        "ring": lambda: generated(networks.ring(), 20, Runs(256, 50, 30, 20), MODELS / "ring_mass_action.plm"),
        "lattice": lambda: (
            paloma(binary, MODELS / "lattice.plm", 5, 4),
            {"Its own C++": baseline("lattice", 5, 4, 100, 1)},
        ),
        "contacts as edges": partial(contacts, binary, "edges"),
        "contacts as sums": partial(contacts, binary, "sums"),
        "patches by tau, a wave": partial(patches, 150, 16, "--method tau", "midpoint", 20, 10),
        "patches by tau, all seeded": partial(patches, 60, 16, f"--method tau {SEEDED}", "midpoint", 1, 1000),
        "patches by binomial": partial(patches, 60, 64, f"--method binomial --dt 0.25 {SEEDED}", "euler", 1, 1000),
    }
    if (models := named_folder("PALOMA_MODELS")) and (reference := named_folder("REFERENCE_SSA")):
        bikes = models / "bikeSharing.paloma"
        found["Feng's bikes"] = lambda: (
            paloma(binary, bikes, 150, 64, "--observe Bike"),
            {"reference_ssa": reference_ssa(reference, bikes, 150, 50, "Bike")},
        )
    return found


def pooled(samples: list[Sample]) -> Sample:
    runs = sum(sample.runs for sample in samples)
    mean = sum(sample.runs * sample.mean for sample in samples) / runs
    squares = sum((one.runs - 1) * one.sd**2 + one.runs * (one.mean - mean) ** 2 for one in samples)
    return Sample(sum(sample.cpu for sample in samples), runs, mean, math.sqrt(squares / (runs - 1)))


def agree(a: Sample, b: Sample) -> bool:
    """Within six standard errors, and 0.2% more for the bias of a leap."""
    error = max(a.sd, b.sd) * math.sqrt(1 / a.runs + 1 / b.runs)
    return abs(a.mean - b.mean) <= 6 * error + 0.002 * abs(b.mean)


def cells(samples: list[Sample]) -> list[str]:
    whole = pooled(samples)
    milliseconds = median(1e3 * sample.cpu / sample.runs for sample in samples)
    return [str(samples[-1].runs), figure(milliseconds), f"{whole.mean:,.1f} ± {whole.sd / whole.runs**0.5:,.1f}"]


def race(name: str, work: Work, problems: list[str]) -> list[list[str]]:
    """Rows for paloma-gpu and then its rivals, the strongest first."""
    simulators = {"paloma-gpu": work[0], **work[1]}
    # They take turns, since the machine's speed drifts.
    rounds = [[simulate(seed) for simulate in simulators.values()] for seed in SEEDS]
    samples = {who: [one[place] for one in rounds] for place, who in enumerate(simulators)}
    ours = samples["paloma-gpu"]

    def ratio(who: str) -> float:
        return median(b.cpu / b.runs / (a.cpu / a.runs) for a, b in zip(ours, samples[who], strict=True))

    rows = []
    for who in ["paloma-gpu", *sorted(work[1], key=ratio)]:
        runs, milliseconds, mean = cells(samples[who])
        if not agree(pooled(ours), pooled(samples[who])):
            problems.append(f"{name}: the mean of {who} disagrees")
            mean += ", disagrees"
        times = f"{ratio(who):.2f}" if ratio(who) < 10 else figure(ratio(who))
        rows.append([name, who, runs, milliseconds, times, mean])
    return rows


def start(parent: Executor, binary: Path, name: str, style: str) -> list[list[str]]:
    starts = [parent.submit(start_up, binary, contact_model(style, 100_000)).result() for _ in SEEDS]
    return [[name, f"{median(one.cpu for one in starts):.2f}", f"{max(one.megabytes for one in starts):.0f}"]]


def main(binary: Path, texts: list[str]) -> None:
    problems: list[str] = []
    parent, makers = small_parent(), works(binary)
    races = {name: partial(lambda name: race(name, makers[name](), problems), name) for name in makers}
    styles = {f"100,000 nodes as {style}": style for style in ("sums", "edges")}
    starts = {name: partial(start, parent, binary, name, style) for name, style in styles.items()}
    chosen = [name for name in races | starts if not texts or any(text in name for text in texts)]
    if not chosen:
        sys.exit(f"no work has that in its name: there are {'; '.join(races | starts)}")

    def report(heads: list[str], measures: dict[str, partial[list[list[str]]]]) -> None:
        rows = []
        for name in (name for name in measures if name in chosen):
            print(name, file=sys.stderr)
            try:
                rows += measures[name]()
            except (Failed, OSError) as problem:
                problems.append(f"{name}: {problem}")
        if rows:
            table(heads, *rows)

    with tempfile.TemporaryDirectory() as folder, chdir(folder), parent:
        report(["Work", "Simulator", "Runs", "ms a run", "Times paloma-gpu's time", "Last mean"], races)
        report(["Contact graph", "s to start", "Peak MB"], starts)
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
