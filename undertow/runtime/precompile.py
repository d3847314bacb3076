"""Puts the other cores to work when kernels have to be compiled.

The flow compiles each kernel as it comes to it. Helpers work through `kernels.jsonl`, which starts
with those that it comes to last. A line that is missing or out of date only costs time.
Run as a program, this compiles them all.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
from numba import types

from undertow.analytics.numerics.dispatcher import on_miss
from undertow.analytics.numerics.jit import KERNELS
from undertow.runtime.memory_tuning import keep_freed_memory, rare_collections
from undertow.schemas.cache_folder import cache_folder

LISTING = Path(__file__).with_name("kernels.jsonl")
_AS_HELPER = "--as-helper"
_MOST_HELPERS = 5  # each takes 0.4 GB, and compiles the shared inner kernels again


@contextmanager
def compiling_ahead(*, live: bool = False) -> Iterator[None]:
    """Starts nothing until a kernel is missed, or, if `live`, is seen to be missing.

    A live flow would otherwise stand still for seconds at its first bad tick or American chain.
    """
    with ExitStack() as running:
        helpers = [_helper() for _ in range(min(max(_cores() - 1, live), _MOST_HELPERS))]

        def start() -> None:
            while helpers:
                running.enter_context(helpers.pop())

        if not on_miss and cache_folder() and sys.platform != "win32":
            on_miss.append(start)
            running.callback(on_miss.remove, start)
            if live and not all(kernel.is_cached(signature) for kernel, signature in listed()):
                start()
        yield


def kernels_compiled() -> int:
    """By any process; but 0 until this one has had to compile one."""
    if not any(each.stats.cache_misses for each in KERNELS):
        return 0
    folders = {each.folder for each in KERNELS if each.folder}
    cached = sum(1 for folder in folders for _ in folder.glob("*/*.nbi"))
    return cached or sum(bool(each.overloads) for each in KERNELS)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def _helper() -> Iterator[None]:
    """If one fails, the flow meets the same fault and reports it."""
    root = str(Path(__file__).parents[2])
    path = os.pathsep.join(filter(None, (root, os.environ.get("PYTHONPATH"))))
    with ExitStack() as stack:
        try:
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, _AS_HELPER],
                env=os.environ | {"PYTHONPATH": path},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        except OSError:
            pass
        else:
            stack.enter_context(helper)
            stack.callback(helper.kill)
        yield


def listed() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with the types of its arguments."""
    for line in LISTING.read_text(encoding="utf-8").splitlines():
        name, *arguments = json.loads(line)
        yield resolve_name(name), tuple(map(_type, arguments))


def _type(written: Any) -> Any:
    match written:
        case {"array": element, "ndim": ndim, "layout": layout, "readonly": readonly}:
            return types.Array(_type(element), ndim, layout, readonly)
        case {"record": name}:
            return numba.from_dtype(resolve_name(name))
        case {"fields": fields}:
            return numba.from_dtype(np.dtype([*map(tuple, fields)]))
        case {"tuple": name, "of": items}:
            return types.BaseTuple.from_types([*map(_type, items)], name and resolve_name(name))
    return getattr(types, written)


def _leave_with_the_flow() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


@rare_collections()
def compile_listed(*, wait: bool = True) -> None:
    keep_freed_memory()
    for kernel, signature in listed():
        kernel.compile(signature, wait=wait)


if __name__ == "__main__":
    if is_helper := _AS_HELPER in sys.argv:
        threading.Thread(target=_leave_with_the_flow, daemon=True).start()
    compile_listed(wait=not is_helper)
