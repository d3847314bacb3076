"""Compiles kernels with numba, and keeps the machine code in the user's cache folder."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from undertow.analytics.numerics.dispatcher import Kernel
from undertow.schemas.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_ARGUMENTS_ONLY = ("undertow.schemas.settings", "undertow.schemas.results")
KERNELS: list[Kernel] = []


def kernel(function: Function) -> Function:
    """Compile `function`. Division by zero gives inf or NaN, and NaN keeps its meaning."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A kernel that is pasted into its callers, so that their loops vectorise."""
    return _compile(function, forceinline=True)


def reduction(function: Function) -> Function:
    """A kernel that may add in any order, so that its sums vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    # Kernels keep the interpreter's lock: they are short, and winning it back costs more.
    # An option left unsaid would be that of whichever caller was compiled first.
    options = {"forceinline": False, "fastmath": False, **options}
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    # numba only notices edits to a kernel's own file, and would keep running old copies of
    # the kernels and constants that it imports. The folder's name covers those too.
    folder = cache_folder()
    folder = folder and folder / _fingerprint(sys.modules[function.__module__])
    KERNELS.append(Kernel(function, options, folder))
    return cast(Function, KERNELS[-1])


@cache
def _fingerprint(module: ModuleType) -> str:
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = sorted(
        {line.split()[1] for line in source.splitlines() if line.startswith("from undertow.")}
    )
    # Settings and tables only reach a kernel through its arguments, whose types numba does notice.
    baked_in = [name for name in imported if not name.startswith(_ARGUMENTS_ONLY)]
    parts = [source, *(_fingerprint(sys.modules[name]) for name in baked_in)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]
