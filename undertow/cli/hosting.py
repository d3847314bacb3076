"""Owns a command's stores, if it has any, and serves HTTP for as long as it runs."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from undertow.runtime.sink import Destination
from undertow.schemas.errors import UndertowError
from undertow.schemas.settings import Settings
from undertow.store.database import StoreBusyError, open_store
from undertow.store.discovery import announce, find_owner, withdraw
from undertow.store.query import QueryRunner
from undertow.store.several import SeveralStores
from undertow.store.store import Store
from undertow.store.writer import StoreWriter, Writable
from undertow.web.server import serving
from undertow.web.service import Service

if TYPE_CHECKING:
    from undertow.store.postgres.store import PostgresStore

_PATIENCE = 5.0  # seconds, beyond the longest that a direct query can hold the file


class Host(NamedTuple):
    url: str
    service: Service
    store: Store | None
    postgres: "PostgresStore | None" = None

    @property
    def stores(self) -> list[Writable]:
        """DuckDB comes first, and so its history gives the daily closes."""
        return [store for store in (self.store, self.postgres) if store]

    @contextmanager
    def writing(self, commit_every: float) -> Iterator[dict[str, Destination]]:
        with ExitStack() as stack:
            yield {
                f"store {store.name}": stack.enter_context(
                    closing(StoreWriter(store, commit_every))
                )
                for store in self.stores
            }


@contextmanager
def connected(
    settings: Settings, db: Path | None, *, needs_store: bool = True
) -> Iterator["PostgresStore | None"]:
    """To PostgreSQL, if one is set. Before all else, so that a wrong URL leaves nothing behind."""
    if db and str(db).startswith(("postgresql:", "postgres:")):
        raise UndertowError("--db is a DuckDB file; give a PostgreSQL URL as --postgres")
    if needs_store and db is None and settings.postgres is None:
        raise UndertowError("the results need a place: give --db PATH, --postgres URL or both")
    if settings.postgres is None:
        yield None
        return
    try:
        from undertow.store.postgres.store import PostgresStore
    except ImportError:
        raise UndertowError(
            "--postgres needs its extra: pip install 'undertow[postgres]'"
        ) from None
    with closing(PostgresStore(settings, archives=db is None)) as postgres:
        yield postgres


@contextmanager
def hosting(
    db: Path | None,
    settings: Settings,
    postgres: "PostgresStore | None" = None,
    *,
    brief: bool = False,
) -> Iterator[Host]:
    """A `brief` command may well end before anyone asks it anything."""
    service = Service(settings, has_store=db is not None)
    if postgres:
        service.store_trouble = postgres.not_ready
    with ExitStack() as stack:
        owner, store = stack.enter_context(serving(service, when_asked=brief)), None
        if db is not None:
            if other := find_owner(db):
                raise UndertowError(
                    f"another undertow ({other.url}) is writing {db}; use another --db"
                )
            # Announced first, so that clients stop opening the file and leave it free.
            announce(db, owner)
            stack.callback(withdraw, db, owner)
            store = stack.enter_context(closing(_open_when_free(db, settings)))
            service.queries = store.queries
        yield Host(owner.url, service, store, postgres)


def _open_when_free(db: Path, settings: Settings) -> Store:
    deadline = time.monotonic() + settings.query.timeout.total_seconds() + _PATIENCE
    while True:
        try:
            return Store(db, settings)
        except StoreBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


@contextmanager
def hosting_finished(db: Path, settings: Settings) -> Iterator[Host]:
    """Read-only, so other readers may open the file too, and no notice is needed."""
    if other := find_owner(db):
        raise UndertowError(f"{db} is being written, and is already served at {other.url}")
    with closing(open_store(db, write=False)) as connection:
        queries = QueryRunner(lambda: connection, settings.query)
        service = Service(settings, has_store=True, queries=queries)
        with serving(service) as owner, closing(queries):
            yield Host(owner.url, service, None)


@contextmanager
def hosting_several(dbs: Sequence[str], settings: Settings) -> Iterator[Host]:
    """Holds none of them, so they may be live, and on other hosts."""
    service = Service(settings, has_store=True, queries=SeveralStores(dbs, settings))
    with serving(service) as owner:
        yield Host(owner.url, service, None)
