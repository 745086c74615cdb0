"""paloma-gpu beside GillesPy2, libroadrunner and COPASI, on one core and the same work.

Each simulates the same network by its exact method, and then a large one by tau-leaping. The means
and spreads of the observed counts are worked out at every sample time. Setting a peer up, compilation
included, is not timed. paloma-gpu is timed as a whole process. Usage: python_peers.py BINARY
"""

import csv
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import basico
import gillespy2
import numpy as np
import roadrunner
from numpy.typing import NDArray

from harness import ROOT

SECONDS = 3.0

Counts = NDArray[np.float64]
# From a number of runs to their counts, by run, sample time and species.
Simulator = Callable[[int], Counts]


@dataclass(frozen=True)
class Reaction:
    """A mass-action reaction between distinct species."""

    takes: list[str]
    gives: list[str]
    rate: float


@dataclass(frozen=True)
class Work:
    name: str
    path: str
    until: float
    points: int
    runs: int
    initial: dict[str, int]
    reactions: list[Reaction]
    # The species whose total is the model's last observable.
    last: list[str]


def reactions(*lines: tuple[str, float]) -> list[Reaction]:
    sides = [(text.split("->"), rate) for text, rate in lines]
    return [Reaction(left.split(), right.split(), rate) for (left, right), rate in sides]


def sir() -> Work:
    network = reactions(("S I -> I I", 1e-4), ("I -> R", 0.01))
    return Work("sir", "models/sir.plm", 250, 251, 500_000, {"S": 999, "I": 1, "R": 0}, network, ["R"])


def sir_million() -> Work:
    network = reactions(("S I -> I I", 1e-7), ("I -> R", 0.01))
    initial = {"S": 999_000, "I": 1000, "R": 0}
    return Work("sir_million", "benches/models/sir_million.plm", 250, 101, 1024, initial, network, ["R"])


def vilar() -> Work:
    initial = {"Da": 1, "Dr": 1} | dict.fromkeys(["Dpa", "Dpr", "Ma", "Mr", "A", "R", "C"], 0)
    network = reactions(
        ("Da A -> Dpa", 1), ("Dr A -> Dpr", 1), ("Dpa -> Da A", 50), ("Dpr -> Dr A", 100),
        ("Da -> Da Ma", 50), ("Dr -> Dr Mr", 0.01), ("Dpa -> Dpa Ma", 500), ("Dpr -> Dpr Mr", 50),
        ("Ma -> Ma A", 50), ("Mr -> Mr R", 5), ("A R -> C", 2), ("C -> R", 1),
        ("A ->", 1), ("R ->", 0.2), ("Ma ->", 10), ("Mr ->", 0.5),
    )  # fmt: skip
    return Work("vilar", "models/vilar.plm", 200, 201, 768, initial, network, ["C"])


def ring() -> Work:
    initial: dict[str, int] = {}
    network: list[Reaction] = []
    for place in range(50):
        s, i = f"S{place}", f"I{place}"
        initial[s], initial[i] = (5, 5) if place in (7, 13, 34, 36, 40) else (50, 0)
        network += reactions((f"{s} {i} -> {i} {i}", 2 / 46), (f"{i} -> {s}", 1))
        for near in ((place + 1) % 50, (place - 1) % 50):
            network += reactions((f"{s} -> S{near}", 1), (f"{i} -> I{near}", 1))
    infected = [name for name in initial if name.startswith("I")]
    return Work("ring", "benches/models/ring_mass_action.plm", 20, 101, 500, initial, network, infected)


def with_gillespy2(work: Work, leaping: bool = False) -> Simulator:
    model = gillespy2.Model(name=work.name)
    model.add_species([gillespy2.Species(name=name, initial_value=n) for name, n in work.initial.items()])
    for number, reaction in enumerate(work.reactions):
        rate = gillespy2.Parameter(name=f"k{number}", expression=reaction.rate)
        model.add_parameter(rate)
        takes, gives = ({name: side.count(name) for name in side} for side in (reaction.takes, reaction.gives))
        model.add_reaction(gillespy2.Reaction(name=f"r{number}", reactants=takes, products=gives, rate=rate))
    model.timespan(np.linspace(0, work.until, work.points))
    # GillesPy2 compiles without optimisation unless SCons is told otherwise.
    with tempfile.TemporaryDirectory() as site:
        flags = "import SCons.Defaults\nSCons.Defaults.ConstructionEnvironment['CPPFLAGS'] = ['-O3', '-march=native']\n"
        Path(site, "site_init.py").write_text(flags)
        os.environ["SCONSFLAGS"] = f"--site-dir={site}"
        solver = (gillespy2.TauLeapingCSolver if leaping else gillespy2.SSACSolver)(model=model, variable=False)

    def simulate(runs: int) -> Counts:
        results = solver.run(number_of_trajectories=runs, seed=1)
        return np.array([[run[name] for name in work.initial] for run in results]).swapaxes(1, 2)

    return simulate


def sbml(work: Work) -> str:
    def references(tag: str, names: list[str]) -> str:
        each = (f'<speciesReference species="{n}" stoichiometry="{names.count(n)}"/>' for n in dict.fromkeys(names))
        return f"<{tag}>{''.join(each)}</{tag}>" if names else ""

    species = "".join(
        f'<species id="{name}" compartment="cell" initialAmount="{count}"/>' for name, count in work.initial.items()
    )
    network = "".join(
        f'<reaction id="r{number}" reversible="false">'
        f"{references('listOfReactants', reaction.takes)}{references('listOfProducts', reaction.gives)}"
        '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>k</ci>'
        f"{''.join(f'<ci>{name}</ci>' for name in reaction.takes)}</apply></math>"
        f'<listOfParameters><parameter id="k" value="{reaction.rate}"/></listOfParameters></kineticLaw></reaction>'
        for number, reaction in enumerate(work.reactions)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="work">'
        '<listOfUnitDefinitions><unitDefinition id="substance"><listOfUnits><unit kind="item"/></listOfUnits>'
        '</unitDefinition></listOfUnitDefinitions><listOfCompartments><compartment id="cell" size="1"/>'
        f"</listOfCompartments><listOfSpecies>{species}</listOfSpecies>"
        f"<listOfReactions>{network}</listOfReactions></model></sbml>"
    )


def with_roadrunner(work: Work) -> Simulator:
    runner = roadrunner.RoadRunner(sbml(work))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = list(work.initial)

    def one_run() -> Counts:
        runner.reset()
        return np.array(runner.simulate(0, work.until, work.points))

    return lambda runs: np.array([one_run() for _ in range(runs)])


def with_copasi(work: Work, method: str) -> Simulator:
    model = basico.load_model_from_string(sbml(work))
    settings = {"duration": work.until, "intervals": work.points - 1, "automatic": False, "max_steps": 10**9}
    basico.run_time_course(model=model, method=method, **settings)
    # The task is run directly from here on, since the wrapper's data frames cost more than a small run.
    task = model.getTask("Time-Course")
    titles = list(task.getTimeSeries().getTitles())
    places = [titles.index(name) for name in work.initial]

    def one_run() -> Counts:
        task.process(True)
        series = task.getTimeSeries()
        return np.array([[series.getData(point, place) for place in places] for point in range(work.points)])

    return lambda runs: np.array([one_run() for _ in range(runs)])


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def time_peer(work: Work, simulate: Simulator) -> tuple[float, float, float]:
    """Seconds for one run, and the mean and standard error of the last observable at the end."""
    runs = 4
    while True:
        began = cpu_seconds()
        counts = simulate(runs)
        counts.mean(axis=0), counts.std(axis=0)
        took = cpu_seconds() - began
        if took > SECONDS / 2:
            ends = counts[:, -1, [list(work.initial).index(name) for name in work.last]].sum(axis=1)
            return took / runs, ends.mean(), ends.std(ddof=1) / runs**0.5
        runs = int(runs * min(30, SECONDS / max(took, 1e-3)))


def time_paloma(binary: str, work: Work, method: str = "ssa") -> tuple[float, float, float]:
    flags = f"--runs {work.runs} --points {work.points} --device cpu --threads 1 --seed 1 --quiet".split()
    flags += ["--method", method]
    began = cpu_seconds()
    output = subprocess.run([binary, "ensemble", ROOT / work.path, *flags], capture_output=True, text=True, check=True)
    took = cpu_seconds() - began
    last = list(csv.DictReader(output.stdout.splitlines()))[-1]
    return took / work.runs, float(last["mean"]), float(last["stderr"])


def print_rows(work: Work, rows: dict[str, tuple[float, float, float]]) -> None:
    """Times are relative to the first row's."""
    own = next(iter(rows.values()))[0]
    for name, (seconds, mean, error) in rows.items():
        print(f"| {work.name} | {name} | {1e3 * seconds:.3g} | {seconds / own:.1f} | {mean:.1f} ± {error:.1f} |")


def main(binary: str) -> None:
    peers: dict[str, Callable[[Work], Simulator]] = {
        f"GillesPy2 {gillespy2.__version__}, C++": with_gillespy2,
        f"libroadrunner {roadrunner.__version__}": with_roadrunner,
        "COPASI, direct": lambda work: with_copasi(work, "directMethod"),
        "COPASI, next reaction": lambda work: with_copasi(work, "stochastic"),
    }
    print("| Work | Simulator | ms a run | Times paloma-gpu's time | Last mean |\n|---|---|---|---|---|")
    for work in (sir(), vilar(), ring()):
        own = {"paloma-gpu, CPU": time_paloma(binary, work)}
        print_rows(work, own | {name: time_peer(work, build(work)) for name, build in peers.items()})
    work = sir_million()
    many = replace(work, runs=20 * work.runs)
    rows = {
        "paloma-gpu, tau": time_paloma(binary, many, "tau"),
        "paloma-gpu, hybrid": time_paloma(binary, many, "hybrid"),
        "paloma-gpu, exact": time_paloma(binary, work),
        f"GillesPy2 {gillespy2.__version__}, C++, tau": time_peer(work, with_gillespy2(work, leaping=True)),
    }
    print_rows(work, rows)


if __name__ == "__main__":
    main(sys.argv[1])
