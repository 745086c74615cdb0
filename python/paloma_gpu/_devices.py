"""Checks and timings of this machine's devices."""

import json
from typing import Literal

from . import _native
from ._results import Result


def check_devices(*, adapter: str | None = None, quick: bool = False) -> Result:
    """Holds each adapter to known answers, or with `quick` only its operators.

    One that fails is no error: see the column `passed`, and that key of the `report`.
    """
    return Result(json.loads(_native.check_devices(adapter, quick)))


def bench(
    *,
    device: Literal["auto", "gpu", "cpu"] = "auto",
    adapter: str | None = None,
    threads: int | None = None,
    seconds: float | None = None,
) -> Result:
    """Times built-in models on each device. `cpu` leaves the adapters out, and `gpu` the CPU."""
    return Result(json.loads(_native.benchmark(device, adapter, threads, seconds)))
