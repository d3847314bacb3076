"""`undertow store`."""

import logging
from contextlib import ExitStack, closing
from typing import Annotated

from typer import Option

from undertow.cli import options
from undertow.cli.configuration import load_settings
from undertow.cli.terminal import configure_logging, flow_control
from undertow.schemas.errors import UndertowError
from undertow.schemas.results import STORED
from undertow.schemas.share import Share

log = logging.getLogger(__name__)


def store(
    db: options.OptionalDb = None,
    brokers: options.Brokers = None,
    until_end: options.UntilEnd = False,
    stores: Annotated[int, Option(min=1, help="How many stores share the result topics.")] = 1,
    process_id: Annotated[int | None, Option(help="This one's place among them, from 0.")] = None,
    host: options.Host = None,
    port: options.Port = None,
    prefix: options.Prefix = None,
    kafka: options.KafkaProperties = None,
    config: options.Config = None,
    postgres: options.Postgres = None,
) -> None:
    """Copy the result topics into DuckDB, which it serves, or PostgreSQL, until stopped."""
    if (process_id is None and stores > 1) or not 0 <= (process_id or 0) < stores:
        raise UndertowError(f"--process-id must be given, from 0 to {stores - 1}")
    http = options.given(host=host, port=port)
    settings = load_settings(
        config, kafka, brokers=brokers, prefix=prefix, http=http, postgres=postgres
    )
    configure_logging(settings.log_format)
    control = flow_control()
    from undertow.cli.hosting import connected, hosting
    from undertow.store.copier import ResultCopier
    from undertow.web.metrics import publish_metrics

    with ExitStack() as stack:
        database = stack.enter_context(connected(settings, db))
        tables = database.tables if database and not db else STORED
        copier = ResultCopier(settings, Share(process_id or 0, stores), tables)
        hosted = stack.enter_context(hosting(db, settings, database))
        subscription = stack.enter_context(closing(copier.subscription))
        places = " and ".join(store.name for store in hosted.stores)
        hosted.service.not_ready = subscription.not_ready
        control.tally.lags = subscription.lags
        publish_metrics(hosted.service.metrics, control.tally)
        log.info("storing %s.* in %s; serving at %s", settings.prefix, places, hosted.url)
        counts = control.tally.counts
        copier.run(hosted.stores, counts, lambda: control.stop_requested, until_end=until_end)
    print(f"Stored {control.counts['rows_stored']:,} rows in {places}")
