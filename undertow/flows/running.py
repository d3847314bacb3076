"""Runs the dataflow to its end, as the leader or as a follower."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from undertow.analytics.volatility.daily_vol import Closes
from undertow.flows.exposures import build_flow
from undertow.ingest.lanes import Inputs, ReadElsewhere, Tapes
from undertow.runtime.control import Control
from undertow.runtime.engine import Peers, execute
from undertow.runtime.exchange import Exchange, Orders
from undertow.runtime.followers import Follower, local_followers
from undertow.runtime.memory_tuning import keep_freed_memory
from undertow.runtime.precompile import compiling_ahead
from undertow.runtime.rescaling import prepare_state
from undertow.runtime.settings_check import terms
from undertow.runtime.sink import Destination
from undertow.runtime.source import FramedSource
from undertow.schemas.settings import Settings
from undertow.schemas.share import WHOLE


def run_flow(
    inputs: Inputs,
    destinations: Mapping[str, Destination],
    settings: Settings,
    control: Control,
    *,
    own: Sequence[Destination] = (),
    tables: Collection[str] | None = None,
    state: Path | None = None,
    peers: Peers | None = None,
    follower: Follower | None = None,
    stored_closes: Mapping[str, Closes] | None = None,
) -> None:
    """As the leader. Returns once every result is safe in its destination.

    `destinations` get every process's rows, of all tables or just `tables`; `own` get this one's.
    Without `peers`, `follower` is started in `settings.workers - 1` other processes on this
    machine. By default they read nothing.
    """
    live, recovers = not isinstance(inputs, Tapes), state is not None
    share = peers.share if peers else WHOLE._replace(out_of=settings.workers)
    orders = Orders(inputs.until_end, tables, {**(stored_closes or {})})
    exchange = Exchange(share, partial(terms, settings, inputs.names), orders, control)
    source = FramedSource(inputs, exchange, settings, control, recovers=recovers)
    collected = [*destinations.values()]
    flow = build_flow(source, settings, own=own, collected=collected, live=live)
    keep_freed_memory(of_any_size=live)
    with ExitStack() as stack:
        stack.enter_context(closing(inputs))
        stack.enter_context(compiling_ahead(live=live and not inputs.until_end))
        if state:
            prepare_state(state, share.out_of, collected)
        if peers is None and share.out_of > 1:
            unread = ReadElsewhere(inputs.names)
            follower = follower or partial(follow, unread, settings, live=live, recovers=recovers)
            peers = stack.enter_context(local_followers(follower, share.out_of, control))
        execute(flow, peers, state, source.epoch)
        for destination in (*own, *collected):
            destination.flush()
        source.confirm()


def follow(
    inputs: Inputs,
    settings: Settings,
    peers: Peers,
    control: Control,
    *,
    own: Sequence[Destination] = (),
    live: bool,
    recovers: bool,
) -> None:
    """As one of the other processes. The leader keeps its snapshots."""
    exchange = Exchange(peers.share, partial(terms, settings, inputs.names), Orders(), control)
    source = FramedSource(inputs, exchange, settings, control, recovers=recovers)
    flow = build_flow(source, settings, own=own, collected=(), live=live)
    keep_freed_memory(of_any_size=live)
    with closing(inputs), compiling_ahead(), TemporaryDirectory(prefix="undertow-") as empty:
        execute(flow, peers, Path(empty) if recovers else None, source.epoch)
        for destination in own:
            destination.flush()
        source.confirm()
