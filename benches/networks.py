"""Networks of mass action of order 1 and 2, as BioNetGen's `.net` files and as the baselines' tables."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

# Reactants, products and the rate constant. Species count from 0.
Reaction = tuple[list[int], list[int], float]


@dataclass(frozen=True)
class Network:
    initial: list[int]
    reactions: list[Reaction]
    # The group that is observed, and the weight of each species in it.
    group: str
    weights: dict[int, int]

    def net(self) -> str:
        def block(title: str, lines: Iterable[str]) -> str:
            numbered = "".join(f"{number} {line}\n" for number, line in enumerate(lines, 1))
            return f"begin {title}\n{numbered}end {title}\n"

        def side(ids: list[int]) -> str:
            return ",".join(str(i + 1) for i in ids) or "0"

        names = {k: f"k{n}" for n, k in enumerate(dict.fromkeys(k for _, _, k in self.reactions))}
        terms = ",".join(f"{weight}*{i + 1}" for i, weight in self.weights.items())
        return (
            block("parameters", (f"{name} {k!r}" for k, name in names.items()))
            + block("species", (f"X{i}() {count}" for i, count in enumerate(self.initial)))
            + block("reactions", (f"{side(left)} {side(right)} {names[k]}" for left, right, k in self.reactions))
            + block("groups", [f"{self.group} {terms}"])
        )

    def flat(self) -> str:
        """What baselines/network.h reads."""
        species = len(self.initial)
        rows: list[Iterable[float]] = [(species, len(self.reactions), len(self.weights)), self.initial]
        rows += self.weights.items()
        for left, right, k in self.reactions:
            if len(left) not in (1, 2):
                raise ValueError(f"the baselines take no reaction of order {len(left)}")
            net = Counter(right)
            net.subtract(left)
            changes = [change for change in net.items() if change[1]]
            rows += [(k, *[*left, species][:2], len(changes)), *changes]
        return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def read(text: str, group: str) -> Network:
    """A `.net` file without functions or fixed species. This shares no code with the program's reader."""

    def block(title: str) -> list[list[str]]:
        lines = re.findall(f"begin {title}\n(.*?)end {title}", text, re.DOTALL)[0].splitlines()
        return [line.split("#")[0].split() for line in lines]

    def value(formula: str) -> float:
        return float(eval(formula.replace("^", "**"), {"__builtins__": {}}, parameters))

    def side(cell: str) -> list[int]:
        return [int(number) - 1 for number in cell.split(",") if number != "0"]

    parameters: dict[str, float] = {}
    for _, name, *formula in block("parameters"):
        parameters[name] = value("".join(formula))
    terms = [term.rpartition("*") for row in block("groups") if row[1] == group for term in row[2].split(",")]
    return Network(
        [round(value(row[2])) for row in block("species")],
        [(side(row[1]), side(row[2]), value(row[3])) for row in block("reactions")],
        group,
        {int(number) - 1: int(weight or 1) for weight, _, number in terms},
    )


def ring() -> Network:
    """That of models/ring_mass_action.plm."""
    size, initial = 50, []
    reactions: list[Reaction] = []
    for place in range(size):
        s, i = 2 * place, 2 * place + 1
        initial += [5, 5] if place in (7, 13, 34, 36, 40) else [50, 0]
        reactions += [([s, i], [i, i], 2 / 46), ([i], [s], 1)]
        for near in ((place + 1) % size, (place - 1) % size):
            reactions += [([s], [2 * near], 1), ([i], [2 * near + 1], 1)]
    return Network(initial, reactions, "I", dict.fromkeys(range(1, 2 * size, 2), 1))


def phosphorylation(sites: int) -> Network:
    """A kinase binds a protein and marks its sites in any order. The free protein loses its marks."""
    forms = 2**sites
    kinase = 2 * forms
    reactions: list[Reaction] = []
    for free in range(forms):
        bound = forms + free
        reactions += [([kinase, free], [bound], 1e-3), ([bound], [kinase, free], 1)]
        for bit in (1 << site for site in range(sites)):
            reactions.append(([free], [free ^ bit], 0.1) if free & bit else ([bound], [kinase, free | bit], 0.5))
    marks = {i: count for i in range(kinase) if (count := (i % forms).bit_count())}
    return Network([5000, *[0] * (kinase - 1), 1000], reactions, "Marks", marks)
