"""All that Undertow takes from numba's internals, to compile and load kernels sooner.

By itself numba gives every kernel a Python entry and machine code of its own, and then makes that
code again inside each caller. Here a kernel has them only if Python calls it.
"""

import itertools
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import parse_assembly
from numba import types
from numba.core import cgutils
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import _FunctionCompiler  # type: ignore[attr-defined]
from numba.core.pythonapi import NativeValue, _unboxers
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack

if sys.platform != "win32":
    import fcntl

_ROW_POINTER = object.__basicsize__ + 8  # bytes into a `np.void`, after its header and size
on_miss: list[Callable[[], None]] = []  # called before any kernel is compiled

# A symbol is named by this count and by its types' numbers, and both start alike in every process.
# Code that two of them cached could then give one name to two signatures.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """This drops reference counts from loops. A declaration or a Python entry has none."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def serialize_using_object_code(self) -> Any:
        """No cached kernel is linked into another, so its names will do in place of its bitcode."""
        names = [each.name for each in self._final_module.functions if not each.is_declaration]
        stubs = parse_assembly("".join(f'define void @"{name}"() {{ret void}}\n' for name in names))
        return self.name, "object", (self._get_compiled_object(), stubs.as_bitcode())


class _LinkedOnly(_Library):
    """Is optimised, and becomes machine code, as a part of each caller."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _unbox_row(kind: Any, row: Any, c: Any) -> Any:
    """Takes the pointer in a NumPy scalar. Asking for its buffer would describe every field."""
    place = cgutils.pointer_add(c.builder, row, _ROW_POINTER, cgutils.voidptr_t.as_pointer())
    return NativeValue(c.builder.bitcast(c.builder.load(place), c.context.get_value_type(kind)))


@contextmanager
def _our_way(codegen: Any) -> Iterator[None]:
    """Holds for numba's own functions too, but only while one of our kernels is compiled."""
    from numba.core.boxing import unbox_record  # only compiling needs it

    set_env = codegen.set_env

    def create_library(name: str) -> Any:
        flags = ConfigStack.top_or_none()
        return (_LinkedOnly if flags and flags.no_cpython_wrapper else _Library)(codegen, name)

    def set_env_if_loaded(name: str, env: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            set_env(name, env)

    codegen.create_library, codegen.set_env = create_library, set_env_if_loaded
    _unboxers.functions[types.Record] = _unbox_row
    try:
        yield
    finally:
        del codegen.create_library, codegen.set_env
        _unboxers.functions[types.Record] = unbox_record


class _Compiler(_FunctionCompiler):  # type: ignore[misc]
    def compile(self, args: Any, return_type: Any) -> Any:
        context = self.targetdescr.target_context
        context.refresh()
        with _our_way(context.codegen()):
            return super().compile(args, return_type)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Once for a type, not again for each constant of it."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Entry(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, compiled: Any) -> Any:
        """Without its callees' environments: none is used, and each would import its module."""
        return *compiled._reduce()[:-1], ()


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Entry

    def holds(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing all that numba needs in order to compile."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        for listener in on_miss:
            listener()
        return None


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any, options: dict[str, Any], folder: Path | None) -> None:
        super().__init__(function, targetoptions={**options, "nopython": True})
        self.folder = folder
        self._own_cache: _Cache | None = None
        self._compiler = _Compiler(function, self.targetdescr, self.targetoptions, {}, Compiler)

    @cached_property
    def _callee(self) -> _Callee:
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, signature: Any, *, wait: bool = True) -> Any:
        """One process compiles it, and the others load it. Without `wait` they give None."""
        with global_compiler_lock, self._turn(wait) as is_ours:
            if not is_ours:
                return None
            self._open_cache()
            return super().compile(signature)

    def is_cached(self, signature: Any) -> bool:
        with global_compiler_lock:
            cache = self._open_cache()
            return cache is not None and cache.holds(signature, self.targetctx)

    def _open_cache(self) -> _Cache | None:
        """Late, since most kernels are only ever called by others."""
        if self.folder and not self._own_cache:
            config: Any = numba.config
            usual, config.CACHE_DIR = config.CACHE_DIR, str(self.folder)
            try:
                self._cache = self._own_cache = _Cache(self.py_func)
            finally:
                config.CACHE_DIR = usual
        return self._own_cache

    @contextmanager
    def _turn(self, wait: bool) -> Iterator[bool]:
        if sys.platform == "win32" or self.folder is None:
            yield True
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / f"{self.py_func.__name__}.lock").open("ab") as file:
            is_ours = True
            with suppress(OSError):  # a file system without locks
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                except BlockingIOError:
                    is_ours = False
            yield is_ours
