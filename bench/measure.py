"""Runs a subject in a process of its own, and reports on repeats of it."""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple


class Measured(NamedTuple):
    value: Any
    peak_mb: float


def peak_megabytes() -> float:
    """Of this process, so far."""
    if sys.platform == "linux":
        # getrusage's peak survives exec, and so may be the parent's.
        with open("/proc/self/status") as status:
            peak = next(int(line.split()[1]) * 1024 for line in status if "VmHWM" in line)
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6


def _with_peak(subject: Callable[..., Any], *arguments: Any) -> Measured:
    return Measured(subject(*arguments), peak_megabytes())


def in_own_process(subject: Callable[..., Any], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, subject, *arguments).result()


def seconds_to_run(*arguments: object, cache: str, tree: Path) -> float:
    """Of one `undertow` command, from the source in `tree`, with its kernels kept in `cache`."""
    command = [sys.executable, "-m", "undertow", *map(str, arguments)]
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    started = time.perf_counter()
    subprocess.run(command, cwd=tree, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started


def cpu_ticks() -> tuple[int, int]:
    """So far, those that a virtual machine's host took, and all. Both are 0 except on Linux."""
    if sys.platform != "linux":
        return 0, 0
    ticks = [*map(int, Path("/proc/stat").read_text().split()[1:9])]
    return ticks[-1], sum(ticks)


def stolen_since(before: tuple[int, int]) -> float:
    stolen, total = (now - then for now, then in zip(cpu_ticks(), before, strict=True))
    return stolen / max(total, 1)


@contextmanager
def reporting_steal() -> Iterator[None]:
    """The host may take enough of the CPU to spoil any wall time."""
    before = cpu_ticks()
    yield
    if any(before):
        print(f"The host took {stolen_since(before):.0%} of the CPU.\n", flush=True)


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    """The median, with the lowest and highest."""
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
