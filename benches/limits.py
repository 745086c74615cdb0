"""How time and memory grow with the input, and how soon one that is too large is refused. Usage: limits.py BINARY

Times are CPU time. Every command runs with its memory capped at 4 GB.
"""

import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

from harness import ROOT, Measure, run, small_parent, table

CAP = 4 * 10**9
ONE_RUN = "--runs 1 --until 1e-6 --points 2 --seed 1 --device cpu --threads 1"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">'

# A file's name and text.
Files = dict[str, str]
# From a size, the files and the command that reads them.
Work = Callable[[int], tuple[Files, str]]


def lines(count: int, line: Callable[[int], str]) -> str:
    return "\n".join(map(line, range(count))) + "\n"


def model(extension: str, text: str, beside: Files | None = None) -> tuple[Files, str]:
    return {f"m.{extension}": text, **(beside or {})}, f"ensemble m.{extension} {ONE_RUN}"


def ring(count: int) -> tuple[Files, str]:
    return {}, f"ensemble {ROOT}/models/ring_sis.plm --set m={count} {ONE_RUN}"


def rules(count: int) -> tuple[Files, str]:
    return model("plm", lines(count, lambda k: f"species X{k} = 1; rule r{k}: X{k} -> X{(k + 1) % count} @ #X{k};"))


def points(count: int) -> tuple[Files, str]:
    text = 'space points("p.csv"); agent A(l) = !(a, 1)@IR{range(1.5)}.A(l) + ?(a, 1)@Pr{1}.A(l); init A(0) = 1;'
    return model("plm", text, {"p.csv": "id,x,y\n" + lines(count, lambda k: f"{k},{k % 100},{k // 100}")})


def graph(count: int) -> tuple[Files, str]:
    text = 'space graph("g.csv"); agent A(l) = for m in neighbours(l): (go, 1).A(m); init A(0) = 1;'
    return model("plm", text, {"g.csv": "from,to\n" + lines(count, lambda k: f"{k},{k + 1}")})


def rows(count: int) -> tuple[Files, str]:
    text = f'data d = csv("d.csv"); species X(k in 0..{count - 1}) = d(k);'
    return model("plm", text, {"d.csv": lines(count, lambda k: f"{k},{k % 7}")})


def pepa(count: int) -> tuple[Files, str]:
    return model("pepa", lines(count, lambda k: f"P{k} = (a{k % 9}, 1.0).P{(k + 1) % count};") + "P0[10]")


def sbml(count: int) -> tuple[Files, str]:
    species = lines(count, lambda k: f'<species id="X{k}" compartment="c" initialAmount="1"/>')
    reactions = lines(
        count,
        lambda k: (
            f'<reaction id="r{k}" reversible="false"><listOfReactants><speciesReference species="X{k}"/>'
            f"</listOfReactants><kineticLaw>{MATH}<ci>X{k}</ci></math></kineticLaw></reaction>"
        ),
    )
    return model(
        "xml",
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>'
        f"<listOfSpecies>{species}</listOfSpecies><listOfReactions>{reactions}</listOfReactions></model></sbml>",
    )


def trips(count: int) -> tuple[Files, str]:
    def trip(k: int) -> str:
        start = 1_717_372_800 + 5 * 86_400 * k // count
        return f"{start},{start + 300 + k % 900},S{k % 499},S{k * 7 % 503}"

    text = "started_at,ended_at,start_station_id,end_station_id\n" + lines(count, trip)
    return {"t.csv": text}, "bikes fit --trips t.csv --timezone UTC"


def output(count: int) -> tuple[Files, str]:
    return {}, f"ensemble {ROOT}/models/sir.plm --runs 16 --points {count // 3} --device cpu --threads 1"


GROWTH: list[tuple[str, int, Work]] = [
    ("Communities of the ring", 10_000, ring),
    ("Rules, written out", 20_000, rules),
    ("Points that hear their neighbours", 10_000, points),
    ("Edges of a graph", 20_000, graph),
    ("Rows of a table", 100_000, rows),
    ("States in PEPA", 10_000, pepa),
    ("Reactions in SBML", 4000, sbml),
    ("Trips", 300_000, trips),
    ("Rows of output", 100_000, output),
]

HEARD = "agent A(l) = !(a, 1)@IR{all}.A(l) + ?(a, 1)@Pr{1 / (1 + dist(l, sender))}.A(l);"


def refusals() -> dict[str, tuple[Files, str]]:
    return {
        "A model's file": model("plm", " " * (17 << 20)),
        "Words and signs": model("plm", f"param p = 1{'+1' * 10**6 * 8};"),
        "Nesting": model("plm", f"param p = {'(' * 10**6}1{')' * 10**6};"),
        "Locations": model("plm", "space grid(1e4, 1e4);"),
        "Populations": model("plm", "species X(i in 1..1e4, j in 1..1e4);"),
        "Transitions": model("plm", "species X; for i in 1..1e4, j in 1..1e4: rule r: 0 -> X @ 1;"),
        "Links": model("plm", f"space ring(1e4); {HEARD}"),
        "Steps of unrolling": model("plm", "species X = sum(for i in 1..1e6, j in 1..1e6: if 0: 1);"),
        "Rows of output": output(10**9),
    }


def measure(starter: Executor, binary: str, files: Files, command: str, status: int = 0) -> Measure:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        found = starter.submit(run, [binary, *command.split(), "--quiet", "-o", "result.json"], folder, status).result()
    if not found:
        sys.exit(f"`{command}` did not end with status {status}")
    return found


def main(binary: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    starter = small_parent()

    def growth(name: str, size: int, work: Work) -> list[str]:
        small, large = (measure(starter, binary, *work(count)) for count in (size, 10 * size))
        ratios = (large.cpu / small.cpu, large.megabytes / small.megabytes)
        return [name, f"{size:,}", f"{small.cpu:.2f}", f"{small.megabytes:.0f}", *(f"{r:.1f}" for r in ratios)]

    heads = ["Input", "Size", "s", "Peak MB", "Times the time at ten times the size", "Times the memory"]
    table(heads, *(growth(*one) for one in GROWTH))

    def refusal(name: str, work: tuple[Files, str]) -> list[str]:
        found = measure(starter, binary, *work, status=1)
        return [name, f"{found.cpu:.2f}", f"{found.megabytes:.0f}"]

    table(["Past the limit on", "s to refuse", "Peak MB"], *(refusal(*one) for one in refusals().items()))
    starter.shutdown()


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).resolve()))
