import numba
import numpy as np

from undertow.analytics.numerics.dispatcher import Kernel

PAIR = np.dtype([("flag", "i1"), ("value", "f8")], align=True)


def uncached(function):
    return Kernel(function, {}, None)


def test_a_row_is_read_and_written_in_place_alone_or_in_a_tuple():
    @uncached
    def move(source, targets):
        targets[1].value = source.value + targets[0].flag

    rows = np.array([(1, 10.0), (2, 20.0), (3, 30.0)], PAIR)
    move(rows[0], (rows[1], rows[2]))
    assert rows.tolist() == [(1, 10.0), (2, 20.0), (3, 12.0)]


def test_a_kernel_serves_python_and_other_kernels_and_is_compiled_once_for_constants():
    @uncached
    def ramp(count):
        return np.arange(count) * 2.0

    @uncached
    def total():
        return ramp(3).sum() + ramp(4).sum()

    assert total() == 6 + 12
    assert (len(ramp.signatures), len(ramp._callee.signatures)) == (0, 1)
    assert ramp(2).tolist() == [0, 2]


def test_a_users_own_numba_code_still_compiles_afterwards():
    def count(row):
        return np.zeros(row.flag).size

    row = np.array([(5, 0.0)], PAIR)[0]
    assert uncached(count)(row) == 5
    inner = numba.njit(count)
    assert numba.njit(lambda row: inner(row) + 1)(row) == 6
    assert inner(row) == 5
