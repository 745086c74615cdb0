"""What the benchmarks share: timing a process, and printing a table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Process:
    """One that has ended. A negative status is the signal that ended it."""

    status: int
    output: str
    errors: str
    cpu: float
    wall: float
    megabytes: float


@dataclass(frozen=True)
class Measure:
    events: int
    cpu: float
    wall: float
    megabytes: float


def execute(command: list[str], folder: str | None = None, most_seconds: int | None = None) -> Process:
    """The limit is on CPU time."""
    if most_seconds:
        command = ["sh", "-c", f'ulimit -t {most_seconds} && exec "$@"', "sh", *command]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        cpu, resident = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Process(process.returncode, output.read(), errors.read(), cpu, wall, resident / 1e6)


def run(command: list[str], folder: str | None = None, due: int = 0) -> Measure | None:
    """None unless its exit status is the one that is due. Its output is JSON, or nothing."""
    process = execute(command, folder)
    if process.status != due:
        return None
    events = json.loads(process.output or "{}").get("events", 0)
    return Measure(events, process.cpu, process.wall, process.megabytes)


def small_parent() -> Executor:
    """A process's peak memory starts at its parent's, so one that stays small starts the commands."""
    parent = ProcessPoolExecutor(1)
    parent.submit(int).result()
    return parent


def figure(value: float) -> str:
    """Three digits, or all those before the point."""
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def table(*rows: list[str]) -> None:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    print("", lines[0], "|---" * len(rows[0]) + "|", *lines[1:], sep="\n", flush=True)
