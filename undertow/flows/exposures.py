"""The one dataflow. `replay`, `demo` and `run` differ only in its inputs and destinations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream

from undertow.analytics.book.id_log import Page
from undertow.analytics.book.symbols import unpack_name
from undertow.analytics.tables.tabulation import tabulate
from undertow.analytics.underlying import Underlying
from undertow.analytics.volatility.daily_vol import History
from undertow.connectors.files.prices import load_dividends, load_prices
from undertow.connectors.files.treasury import load_discounting
from undertow.flows.alerts import raise_alerts
from undertow.ingest.departures import Gone
from undertow.operators.id_pages import PageLogic
from undertow.operators.underlying import UnderlyingLogic
from undertow.runtime.epochs import RestLogic
from undertow.runtime.exchange import Addressed
from undertow.runtime.placement import key_in, placed
from undertow.runtime.sink import Batch, Destination, parcel_sink, result_sink
from undertow.runtime.source import FramedSource
from undertow.schemas.batches import Records, Reject
from undertow.schemas.settings import Settings


def build_flow(
    source: FramedSource,
    settings: Settings,
    *,
    own: Sequence[Destination],
    collected: Sequence[Destination],
    live: bool,
) -> Dataflow:
    """`own` gets this process's results. In the leader, `collected` gets every process's."""
    flow, exchange, control = Dataflow("undertow"), source.exchange, source.control
    key_of, share = partial(placed, processes=exchange.share.out_of), exchange.share

    parcels, read = _split("parcels", op.input("read", flow, source), Addressed)
    op.output("exchange", parcels, parcel_sink(exchange, control))
    _stateful("rest", parcels, lambda _: key_in(share), lambda _: RestLogic(exchange.epochs))
    rejects, framed = _split("rejects", read, Reject)

    restored: dict[str, Records] = {}
    build = partial(
        Underlying,
        settings=settings,
        discounting=load_discounting(settings),
        history=History(load_prices(settings), exchange.orders.stored_closes),
        dividends=load_dividends(settings),
        lanes=source.inputs.names,
        id_pages=restored if source.recovers else None,
    )
    computed = _stateful(
        "underlying",
        framed,
        lambda run: key_of(unpack_name(run.underlying)),
        partial(UnderlyingLogic, build),
    )
    pages, valued = _split("pages", computed, Page)
    _stateful("id_pages", pages, lambda page: key_of(page.name), partial(PageLogic, restored))
    alerts = raise_alerts(valued, settings, live=live, key_of=key_of)

    def batch(items: list[Any]) -> list[tuple[str, Batch]]:
        rows = (item for item in items if not isinstance(item, Gone))
        return [(str(share.number), Batch(share.number, tabulate(rows)))]

    results = op.flat_map_batch("tabulate", op.merge("rows", valued, alerts, rejects), batch)
    op.output("write", results, result_sink(own, share, control))
    wanted = op.map("wanted", results, lambda pair: ("0", pair[1].only(exchange.orders.collected)))
    sink = result_sink(collected, share, control, exchange.note_collected, lambda: source.goes_on)
    op.output("collect", wanted, sink)
    return flow


def _stateful(name: str, up: Stream[Any], key: Callable[[Any], str], logic: Any) -> Stream[Any]:
    keyed = op.flat_map_batch(f"{name}_key", up, lambda items: [(key(x), x) for x in items])
    stepped = op.stateful_batch(name, keyed, logic)
    return op.flat_map_batch(f"{name}_values", stepped, lambda pairs: [x for _, x in pairs])


def _split(name: str, up: Stream[Any], kind: type) -> tuple[Stream[Any], Stream[Any]]:
    branches = op.branch(name, up, lambda item: isinstance(item, kind))
    return branches.trues, branches.falses
