"""Writes `kernels.jsonl`: the kernels that Python calls in usual runs, with their signatures."""

import json
import sys
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numba
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba import types

from undertow import Settings, analyze
from undertow.analytics.numerics.dispatcher import Kernel
from undertow.connectors.encode import to_json_rows, to_lines
from undertow.connectors.simulator.market import Market, Simulation
from undertow.connectors.simulator.scenario import Mishap, Scenario
from undertow.flows.running import run_flow
from undertow.ingest.decode.values import decode_values
from undertow.ingest.lanes import Tape, Tapes
from undertow.runtime.control import Control
from undertow.runtime.precompile import LISTING
from undertow.schemas.results import TABLES

_SCENARIO = Scenario(expiries=12, strikes=40, step=timedelta(seconds=20))
_MESSY = Scenario(
    days=2,
    step=timedelta(minutes=5),
    expiries=4,
    strikes=20,
    trades_per_second=0.005,
    mishaps=frozenset(Mishap),
)


def _chain(name: str) -> None:
    level, quotes, _ = Market(_SCENARIO).step()
    chain = {
        "symbol": pc.replace_substring(quotes["symbol"], "SIM", name),
        **{side: quotes[side] for side in ("bid", "ask")},
        "open_interest": np.full(len(quotes), 100.0),
    }
    with warnings.catch_warnings(action="ignore"):
        analyze(chain, as_of=_SCENARIO.start, spot=level["price"][0].as_py())


def _stream() -> None:
    market = Market(_SCENARIO)
    tables = [market.opening_records(), *(table for _ in range(5) for table in market.step())]
    values = [to_lines(to_json_rows(table, omit_nulls=True)) for table in tables]
    decoded = decode_values(pa.array(values, pa.binary()), np.arange(len(values)))
    run_flow(Tapes([Tape("record", iter([(decoded, 1.0)]))]), {}, Settings(), Control())


def _record_names() -> Iterator[tuple[str, np.dtype[Any]]]:
    for module in sorted(name for name in sys.modules if name.startswith("undertow.")):
        for name, value in vars(sys.modules[module]).items():
            if isinstance(value, np.dtype):
                yield f"{module}:{name}", value
            elif any(value is table for table in TABLES.values()):
                yield f"{module}:{name}.dtype", value.dtype


def _written(kind: Any, records: dict[Any, str]) -> Any:
    if isinstance(kind, types.Array):
        shape = {"ndim": kind.ndim, "layout": kind.layout, "readonly": not kind.mutable}
        return {"array": _written(kind.dtype, records), **shape}
    if isinstance(kind, types.Record):
        return {"record": records[kind]} if kind in records else {"fields": kind.dtype.descr}
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        name = named and f"{named.__module__}:{named.__name__}"
        return {"tuple": name, "of": [_written(item, records) for item in kind]}
    return "boolean" if kind == types.boolean else str(kind)


def listing() -> str:
    """Only in a process that has yet to call a kernel.

    First come those of a European chain, backwards; then a stream's, an American's and mishaps'.
    """
    called, compile_kernel = [], Kernel.compile

    def noting(kernel: Kernel, signature: Any) -> Any:
        called.append((kernel.py_func, signature))
        return compile_kernel(kernel, signature)

    Kernel.compile = noting
    _chain("SPXW")
    called.reverse()
    _stream()
    _chain("SPY")
    run_flow(Tapes([Simulation(_MESSY).tape()]), {}, Settings(detail_every="1h"), Control())
    # The shortest name of each, so that a new import of it changes no line.
    names = sorted(_record_names(), key=lambda pair: (len(pair[0]), pair[0]), reverse=True)
    records = {numba.from_dtype(dtype): name for name, dtype in names if dtype.names}
    lines = [
        [f"{function.__module__}:{function.__name__}", *(_written(t, records) for t in signature)]
        for function, signature in called
        if ".simulator." not in function.__module__
    ]
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)


if __name__ == "__main__":
    LISTING.write_text(listing(), encoding="utf-8")
