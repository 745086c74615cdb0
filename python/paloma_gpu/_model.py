"""Models, and the commands on them."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self, Unpack

import numpy as np

from . import _native
from ._errors import warn
from ._options import EnsembleOptions, MomentOptions, QueryOptions, SolveOptions, TrajectoryOptions, encode
from ._results import Result, Trajectories

Texts = list[tuple[str, str]]


class Model:
    """A model that has been read and checked. Make one with `load` or `parse`.

    It holds the text of its files, so a pickled one needs none of them.
    """

    def __init__(self, path: str, settings: Mapping[str, float], texts: Texts) -> None:
        self._path, self._settings = path, dict(settings)
        self._native = _native.Model(path, list(self._settings.items()), texts)

    @classmethod
    def load(cls, path: str | os.PathLike[str], set: Mapping[str, float] | None = None) -> Self:
        """Reads a `.plm`, `.paloma`, `.pepa`, SBML or BioNetGen `.net` file. `set` overrides parameters."""
        return cls(os.fspath(path), set or {}, [])._warned()

    @classmethod
    def parse(
        cls,
        text: str,
        language: Literal["plm", "paloma", "pepa", "sbml", "net"] = "plm",
        set: Mapping[str, float] | None = None,
    ) -> Self:
        """Reads a model's text. Its data files are looked for in the current folder."""
        path = f"model.{language}"
        return cls(path, set or {}, [(path, text)])._warned()

    def set(self, /, **parameters: float) -> Self:
        """The same model with other values of some parameters."""
        return type(self)(self._path, self._settings | parameters, self._native.texts())

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._native.parameters())

    def ensemble(self, **options: Unpack[EnsembleOptions]) -> Result:
        """Simulates many runs, and gives their statistics."""
        return self._report("ensemble", encode(options, EnsembleOptions.__annotations__))

    def write_paths(self, file: str | os.PathLike[str], **options: Unpack[EnsembleOptions]) -> Result:
        """As `ensemble`, and streams every run's samples to a `.csv`, `.csv.gz` or `.npy` file."""
        target = Path(file)
        # The file is written whole or not at all.
        with tempfile.TemporaryDirectory(dir=target.parent, ignore_cleanup_errors=True) as folder:
            draft = Path(folder, target.name)
            report, warnings = self._native.paths(encode(options, EnsembleOptions.__annotations__), str(draft))
            draft.replace(target)
        warn(warnings, stacklevel=2)
        return Result(json.loads(report))

    def moments(self, **options: Unpack[MomentOptions]) -> Result:
        """Approximates means and spreads by mean-field or moment-closure equations."""
        return self._report("moments", encode(options, MomentOptions.__annotations__))

    def solve(self, **options: Unpack[SolveOptions]) -> Result:
        """Solves a small model exactly. With `response` it gives measures, even if `distribution` is set."""
        plain = json.loads(encode(options, SolveOptions.__annotations__))
        if plain.get("response"):
            plain["measures"] = True
        return self._report("solve", json.dumps(plain))

    def query(self, *properties: str, **options: Unpack[QueryOptions]) -> Result:
        """Gives probabilities and rewards. A threshold that fails is no error: see `holds`."""
        return self._report("query", encode(options, QueryOptions.__annotations__, properties=properties))

    def structure(self) -> Result:
        """Finds invariants, bounds and deadlocks, which are in the result's `report`."""
        return self._report("structure", "{}")

    def trajectories(self, **options: Unpack[TrajectoryOptions]) -> Trajectories:
        """The runs of the ensemble with these options, each with all its samples."""
        values, text = self._native.trajectories(encode(options, TrajectoryOptions.__annotations__))
        rest = json.loads(text)
        shape = (-1, len(rest["times"]), len(rest["observables"]))
        return Trajectories(
            np.frombuffer(values).reshape(shape), np.array(rest["times"]), rest["observables"], rest["seed"]
        )

    def ensemble_shard(self, index: int, count: int, **options: Unpack[EnsembleOptions]) -> "Shard":
        """Share `index` of `count` of an ensemble, from 0, for `merge`. All need the same `seed`."""
        return self._shard("ensemble", encode(options, EnsembleOptions.__annotations__), index, count)

    def query_shard(self, index: int, count: int, *properties: str, **options: Unpack[QueryOptions]) -> "Shard":
        """Likewise of a statistical query."""
        return self._shard("query", encode(options, QueryOptions.__annotations__, properties=properties), index, count)

    def _shard(self, command: str, options: str, index: int, count: int) -> "Shard":
        if "seed" not in json.loads(options):
            raise ValueError("all shards need the same `seed`")
        return Shard(index, count, self._native.shard(command, options, index, count))

    def _report(self, command: str, options: str) -> Result:
        report, warnings = self._native.report(command, options, None)
        warn(warnings, stacklevel=3)
        return Result(json.loads(report))

    def _warned(self) -> Self:
        warn(self._native.warnings(), stacklevel=3)
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _restore, (1, self._path, self._settings, self._native.texts())

    def __repr__(self) -> str:
        return f"<Model {self._path}>"


def _restore(version: int, path: str, settings: dict[str, float], texts: Texts) -> Model:
    """Pickles name this function, so it keeps its name and its place."""
    if version != 1:
        raise ValueError(f"this pickle has format version {version}: use a later paloma-gpu")
    return Model(path, settings, texts)


@dataclass(frozen=True)
class Shard:
    """The exact sums of a share of some runs. It pickles, and holds all that a merge needs."""

    index: int
    count: int
    _journal: bytes = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that `--shard` would, for `merge` here or on the command line."""
        Path(path).write_bytes(self._journal)


def merge(shards: Iterable[Shard] | Iterable[str | os.PathLike[str]]) -> Result:
    """The result of all shards, or of their files, in any order. On one kind of device, it equals the unsharded one."""
    given: list[Shard | str | os.PathLike[str]] = list(shards)
    if not given:
        raise ValueError("there is no shard")
    named = [_named(place, shard) for place, shard in enumerate(given)]
    # Pickles from before shards held their request have it in three attributes of their own.
    earlier = [vars(shard) for shard in given if isinstance(shard, Shard) and "_source" in vars(shard)]
    found = _native.merge(named)
    if found is None and earlier:
        first = min(earlier, key=lambda fields: fields["index"])
        found = Model(*first["_source"])._native.report(first["_command"], first["_options"], named)
    if found is None:
        raise ValueError("these shards hold no request: merge them with what made them")
    report, warnings = found
    warn(warnings, stacklevel=2)
    return Result(json.loads(report))


def _named(place: int, shard: Shard | str | os.PathLike[str]) -> tuple[str, bytes]:
    if isinstance(shard, Shard):
        return f"shards[{place}]", shard._journal
    return os.fspath(shard), Path(shard).read_bytes()
