"""Reads text eight bytes at a time. The first byte is the lowest of its word."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from undertow.analytics.numerics.jit import inline

Bytes = NDArray[np.uint8]

_ZEROS, _SIXES, _HIGH_HALVES = 0x3030303030303030, 0x0606060606060606, ~0x0F0F0F0F0F0F0F0F


def _word_pointer(context: Any, builder: Any, text: Any, arguments: Any) -> Any:
    data = context.make_array(text)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())


def _read_typer(_context: Any, text: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_word_pointer(context, builder, text, arguments), align=1)

    return (types.int64(text, types.int64), generate) if text.layout == "C" else None


def _write_typer(_context: Any, text: Any, _at: Any, _word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _word_pointer(context, builder, text, arguments), align=1)

    return (types.void(text, types.int64, types.int64), generate) if text.layout == "C" else None


def _first_typer(_context: Any, _marks: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zeros = builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 0))
        return builder.lshr(zeros, ir.Constant(zeros.type, 3))

    return types.int64(types.uint64), generate


# The caller makes sure that all eight bytes are within the text.
word_at, put_word = intrinsic(_read_typer), intrinsic(_write_typer)
first_marked = intrinsic(_first_typer)  # the place in a word of its first byte that is not 0


@inline
def eight_digits(word: int) -> int:
    """The number that they spell, or -1."""
    if word & _HIGH_HALVES != _ZEROS or (word + _SIXES) & _HIGH_HALVES != _ZEROS:
        return -1
    digits = word - _ZEROS
    pairs = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF
    fours = (pairs * 100 + (pairs >> 16)) & 0x0000FFFF0000FFFF
    return (fours * 10_000 + (fours >> 32)) & 0xFFFFFFFF
