"""Runs the flow as a service: with its HTTP endpoint, its saved state and its status lines."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from undertow.cli.hosting import hosting
from undertow.cli.summary import Summary
from undertow.cli.terminal import configure_logging, repeating
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.connectors.kafka.results import ResultTopics
from undertow.flows.running import follow, run_flow
from undertow.ingest.lanes import Inputs
from undertow.runtime.control import Control
from undertow.runtime.engine import Peers
from undertow.runtime.sink import Destination
from undertow.runtime.state_folder import state_folder
from undertow.schemas.errors import UndertowError
from undertow.schemas.results import REJECTS, UNDERLYINGS
from undertow.schemas.settings import Settings
from undertow.schemas.share import Share
from undertow.web.metrics import ResultMetrics, publish_metrics
from undertow.web.service import Service

if TYPE_CHECKING:
    from undertow.store.postgres.store import PostgresStore

log = logging.getLogger(__name__)

_COMMIT_EVERY = 0.25  # seconds
_STATUS_EVERY = 30.0
_JOINING_GRACE = 10.0  # for the others to come, so that all can stop cleanly
_KEEPS_ALL = (
    "every frame is kept, which for a streamed SPX chain is gigabytes a day; to keep less, put "
    'thin_after = "15m", curves_every = "10s" and detail_every = "10m" in undertow.toml'
)
_SUMMARISED = (UNDERLYINGS.name, REJECTS.name)


class Stores(NamedTuple):
    db: Path | None
    postgres: "PostgresStore | None"


def read_peers(addresses: str | None, number: int | None, settings: Settings) -> Peers | None:
    if addresses is None and number is None:
        return None
    listed = re.split(r"[,;\s]+", (addresses or "").strip())
    if not all(re.fullmatch(r"\S+:\d{1,5}", each) for each in listed) or len(set(listed)) < len(
        listed
    ):
        raise UndertowError("--addresses needs a different HOST:PORT for each process, with commas")
    if number is None or not 0 <= number < len(listed):
        raise UndertowError(f"--process-id must be given, from 0 to {len(listed) - 1}")
    if settings.workers > 1:
        raise UndertowError("give --workers for processes on one machine or --addresses, not both")
    return Peers(listed, number)


def lead_on_kafka(
    peers: Peers | None, stores: Stores, settings: Settings, control: Control, *, until_end: bool
) -> None:
    share = peers.share if peers else Share(0, settings.workers)
    inputs = KafkaInputs(settings, until_end=until_end, share=share)
    with ExitStack() as stack:
        state = None
        if settings.recovery.enabled:
            state = stack.enter_context(
                state_folder(settings, inputs.subscription.cluster.identity)
            )
        if peers:
            _leave_if_told_while_alone(control)
        follower = partial(_follow_on_this_machine, settings)
        run = partial(run_flow, state=state, peers=peers, follower=follower)
        _lead(run, f"{settings.prefix}.in.*", inputs, stores, settings, control)


def lead_on_feed(
    name: str, inputs: Inputs, stores: Stores, settings: Settings, control: Control
) -> None:
    _lead(run_flow, name, inputs, stores, settings, control)


def follow_on_kafka(peers: Peers, settings: Settings, control: Control) -> None:
    _leave_if_told_while_alone(control)
    inputs = KafkaInputs(settings, share=peers.share)
    with hosting(None, settings) as host:
        own = _own_destinations(inputs, host.service, control, leads=False)
        verb = "metrics at" if settings.workers > 1 else "serving at"  # one address for a command
        log.info("joining the cluster as process %d; %s %s", peers.number, verb, host.url)
        recovers = settings.recovery.enabled
        follow(inputs, settings, peers, control, own=own, live=True, recovers=recovers)


def _follow_on_this_machine(settings: Settings, peers: Peers, control: Control) -> None:
    configure_logging(settings.log_format)
    any_port = settings.http.model_copy(update={"port": 0})
    follow_on_kafka(peers, settings.model_copy(update={"http": any_port}), control)


def _lead(
    run: Callable[..., None],
    source: str,
    inputs: Inputs,
    stores: Stores,
    settings: Settings,
    control: Control,
) -> None:
    summary = Summary(settings, live=True)
    with ExitStack() as stack:
        host = stack.enter_context(hosting(stores.db, settings, stores.postgres))
        own, url = _own_destinations(inputs, host.service, control, leads=True), host.url
        closes = host.stores[0].closes() if host.stores else {}
        tables = {*_SUMMARISED, *(table.name for store in host.stores for table in store.tables)}
        destinations = {"summary": summary, **stack.enter_context(host.writing(_COMMIT_EVERY))}
        log.info("reading %s with positioning %s; serving at %s", source, settings.positioning, url)
        if host.stores and not (settings.thin_after or settings.retention):
            log.info("%s", _KEEPS_ALL)
        with repeating(lambda: log.info("%s", summary.status(control)), _STATUS_EVERY):
            run(
                inputs,
                destinations,
                settings,
                control,
                own=own,
                tables=tables,
                stored_closes=closes,
            )
    summary.show(control, [], stores.db, stores.postgres.name if stores.postgres else None)


def _own_destinations(
    inputs: Inputs, service: Service, control: Control, *, leads: bool
) -> list[Destination]:
    """Also gives the service its metrics and readiness."""
    publish_metrics(service.metrics, control.tally, leads=leads)
    service.lull = control.lull
    if not isinstance(inputs, KafkaInputs):
        return [ResultMetrics(control.tally)]
    subscription = inputs.subscription
    control.tally.lags = subscription.lags
    service.not_ready = lambda: (
        subscription.not_ready() if control.joined else "waiting for the other processes"
    )
    return [ResultTopics(service.settings), ResultMetrics(control.tally)]


def _leave_if_told_while_alone(control: Control) -> None:
    """Bytewax would wait for the other processes without end."""

    def watch() -> None:
        while not control.stop_requested:
            time.sleep(0.2)
        time.sleep(_JOINING_GRACE)
        if not control.joined:
            log.warning("stopping before the other processes have joined")
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
