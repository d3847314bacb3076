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
from llvmlite.binding import create_new_function_pass_manager
from numba import types
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack

if sys.platform != "win32":
    import fcntl

on_miss: list[Callable[[], None]] = []  # called before any kernel is compiled

# A symbol is named by this count and by its types' numbers, and both start alike in every process.
# Code that two of them cached could then give one name to two signatures.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only enough to drop reference counts from loops. The whole is optimised later."""
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder(opt=0)
        for function in module.functions:
            if function.is_declaration:
                continue
            passes = create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.add_refprune_pass()
            passes.run(function, builder)


class _LinkedOnly(_Library):
    """Is optimised, and becomes machine code, as a part of each caller."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@contextmanager
def _linking_only(codegen: Any) -> Iterator[None]:
    """For whatever has no Python entry, numba's own functions included."""
    set_env = codegen.set_env

    def create_library(name: str) -> Any:
        flags = ConfigStack.top_or_none()
        return (_LinkedOnly if flags and flags.no_cpython_wrapper else _Library)(codegen, name)

    def set_env_if_loaded(name: str, env: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            set_env(name, env)

    codegen.create_library, codegen.set_env = create_library, set_env_if_loaded
    try:
        yield
    finally:
        del codegen.create_library, codegen.set_env


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Once for a type, not again for each constant of it."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Cache(FunctionCache):  # type: ignore[misc]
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
        self._folder = folder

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
            if self._folder and not isinstance(self._cache, _Cache):
                with caching_in(self._folder):
                    self._cache = _Cache(self.py_func)
            with _linking_only(self.targetctx.codegen()):
                return super().compile(signature)

    @contextmanager
    def _turn(self, wait: bool) -> Iterator[bool]:
        if sys.platform == "win32" or self._folder is None:
            yield True
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._folder / f"{self.py_func.__name__}.lock").open("ab") as file:
            is_ours = True
            with suppress(OSError):  # a file system without locks
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                except BlockingIOError:
                    is_ours = False
            yield is_ours


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = usual
