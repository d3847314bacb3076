"""Plays tapes through the flow into the stores, for `demo` and `replay`."""

from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

from undertow.cli.terminal import flow_control, showing_progress
from undertow.schemas.errors import UndertowError
from undertow.schemas.settings import Settings

if TYPE_CHECKING:
    from undertow.ingest.lanes import Tape
    from undertow.store.postgres.store import PostgresStore


_COMMIT_EVERY = 2.0  # seconds; nobody is waiting on a replay's rows
_USUAL_KERNELS = 65  # that Python calls for a European chain


def play(
    tapes: "list[Tape]",
    db: Path | None,
    settings: Settings,
    replacing: str | None = None,
    postgres: "PostgresStore | None" = None,
) -> None:
    from undertow.cli.hosting import hosting
    from undertow.cli.summary import Summary
    from undertow.connectors.files.prices import load_dividends, load_prices
    from undertow.connectors.files.treasury import load_discounting
    from undertow.flows.running import run_flow
    from undertow.ingest.lanes import Tapes
    from undertow.runtime.precompile import kernels_compiled

    # A bad rates, price or dividend file should not leave an empty store behind.
    load_discounting(settings)
    load_prices(settings)
    load_dividends(settings)
    inputs, control, summary = Tapes(tapes), flow_control(), Summary(settings)

    def progress() -> tuple[str, float]:
        if not summary.rows:
            count = kernels_compiled()
            text = f"compiling kernel {count}, which is done once" if count else "starting"
            return text, min(count / _USUAL_KERNELS, 0.99)
        return f"{control.events:,} events", inputs.done

    with hosting(db, settings, postgres, brief=True) as host:
        if replacing and host.store:
            host.store.forget(replacing)
        closes = host.stores[0].closes()
        with host.writing(_COMMIT_EVERY) as writers, showing_progress(progress):
            destinations = {**writers, "summary": summary}
            run_flow(inputs, destinations, settings, control, stored_closes=closes)
    summary.show(
        control,
        [note for tape in tapes for note in tape.notes],
        db,
        postgres.name if postgres else None,
    )
    if control.stop_requested:
        raise Exit(130)
    if not control.events:
        raise UndertowError("no record was usable; the rejects table says why")
