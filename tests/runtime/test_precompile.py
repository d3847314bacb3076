import os
import subprocess
import sys
from pathlib import Path

from undertow.runtime.precompile import LISTING, listed

ROOT = Path(__file__).parents[2]


def python(program, cache=None):
    variables = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-c", program]
    return subprocess.Popen(command, cwd=ROOT, env=variables, stdout=subprocess.PIPE, text=True)


def test_the_listing_is_what_usual_runs_call():
    program = "from infra.kernel_listing import listing; print(listing(), end='')"
    assert python(program).communicate()[0] == LISTING.read_text(), "run `make kernels`"
    assert all(len(types) == kernel.py_func.__code__.co_argcount for kernel, types in listed())


def test_a_helper_compiles_for_a_live_flow_and_ends_with_it(tmp_path):
    program = """
import os
from tests.support.commands import wait_until
from undertow.runtime.precompile import compiling_ahead, listed
kernel, signature = next(listed())
with compiling_ahead(live=True):
    wait_until(lambda: kernel.is_cached(signature), "the helper's first kernel")
kernel.compile(signature)
print(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))
try:
    os.waitpid(-1, os.WNOHANG)
except ChildProcessError:
    print("alone")
"""
    assert python(program, tmp_path).communicate()[0].split() == ["1", "0", "alone"]


def test_of_processes_that_need_one_kernel_only_one_compiles_it(tmp_path):
    program = """
import numpy as np
from undertow.analytics.smiles.mixture import interpolate
value = interpolate(np.array([1.0, 3.0]), np.array([10.0, 20.0]), 2.0)
print(value, len(interpolate.stats.cache_misses))
"""
    running = [python(program, tmp_path) for _ in range(3)]
    printed = sorted(each.communicate()[0].strip() for each in running)
    assert printed == ["15.0 0", "15.0 0", "15.0 1"]
