"""The keyword arguments of each command. They are named after the command line's flags."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

import numpy as np


class Times(TypedDict, total=False):
    until: float
    points: int


class Observed(Times, total=False):
    times: Iterable[float]
    observe: str | Iterable[str]


class Swept(TypedDict, total=False):
    sweep: Mapping[str, Iterable[float]]


class Steady(Observed, Swept, total=False):
    steady: bool
    response: str | Iterable[str]


class Runs(TypedDict, total=False):
    runs: int | float
    seed: int
    device: Literal["auto", "gpu", "cpu"]
    adapter: str
    threads: int
    algorithm: Literal["auto", "direct", "walkers", "thinning", "tree"]


class TrajectoryOptions(Observed, Runs, total=False):
    method: Literal["ssa", "tau", "hybrid", "agents", "binomial"]
    epsilon: float
    threshold: int
    dt: float


class EnsembleOptions(TrajectoryOptions, Steady, total=False):
    quantiles: Iterable[float]
    distribution: bool
    covariance: bool
    prior: bool
    warm_up: float


class MomentOptions(Steady, total=False):
    order: int
    closure: Literal["lognormal", "normal", "lna"]
    neighbourhood: int | Literal["auto", "unlimited"]
    measures: bool


class SolveOptions(Steady, total=False):
    distribution: bool
    measures: bool
    max_states: int | float


class QueryOptions(Times, Swept, Runs, total=False):
    engine: Literal["statistical", "exact", "fluid"]
    agent: str
    precision: float
    confidence: float
    passage: bool
    warm_up: float
    max_states: int | float


def _times(given: float | Iterable[float]) -> list[float]:
    if isinstance(given, str | bytes):
        raise TypeError("`times` takes numbers, such as [1, 4, 12]")
    return [float(time) for time in (given if isinstance(given, Iterable) else [given])]


def encode(options: Mapping[str, Any], allowed: Iterable[str], **more: object) -> str:
    """As the native module reads them. An option that is None keeps its default."""
    unknown = sorted(options.keys() - allowed)
    if unknown:
        raise TypeError(f"unexpected option `{unknown[0]}`; there are: {', '.join(sorted(allowed))}")
    plain = dict(more)
    for name, value in options.items():
        if value is None:
            continue
        if name == "sweep":
            value = [(parameter, [float(one) for one in values]) for parameter, values in value.items()]
        elif name in ("observe", "response", "quantiles"):
            value = [value] if np.isscalar(value) else list(value)
        elif name == "times":
            value = _times(value)
        elif name in ("runs", "points", "threshold", "max_states") and float(value).is_integer():
            value = int(value)
        plain[name] = value
    return json.dumps(plain, allow_nan=False, default=lambda value: np.asarray(value).item())
