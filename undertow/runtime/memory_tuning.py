"""Keeps Python's cycle collector and the C allocator out of the way of a running flow."""

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 100_000  # between collections; one read from Kafka makes up to 20,000
_MALLOC_OPTIONS = {-1: 128 * 1024**2, -3: 32 * 1024**2}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD
_NO_MAPPING = {-4: 0}  # M_MMAP_MAX


@contextmanager
def rare_collections() -> Iterator[None]:
    """At the default of 700, a third of the time on JSON goes to walking a heap with no cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def keep_freed_memory(*, of_any_size: bool = False) -> None:
    """By default glibc hands each large array back, and the next pays for every page again.

    A stream's arrays are alike from frame to frame, so there even the largest are used again.
    """
    if platform.libc_ver()[0] == "glibc" and not any(n.startswith("MALLOC_") for n in os.environ):
        for option, size in (_MALLOC_OPTIONS | (_NO_MAPPING if of_any_size else {})).items():
            ctypes.CDLL(None).mallopt(option, size)
        if of_any_size and "ARROW_DEFAULT_MEMORY_POOL" not in os.environ:
            import pyarrow  # not for `--help`

            pyarrow.set_memory_pool(pyarrow.system_memory_pool())
