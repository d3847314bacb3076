"""Format versions of what users store, and the way from each to the next."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from undertow.schemas.errors import UndertowError

Saved = dict[str, Any]  # an operator's snapshot: plain data and arrays, never our own classes
Step = TypeVar("Step")

STORE_FORMAT = 1
SNAPSHOT_FORMAT = 4
POSTGRES_FORMAT = 1

# By the version that they start from. A store's step is SQL; adding a table or column needs none.
STORE_MIGRATIONS: dict[int, str] = {}
# A snapshot's step is given the operator's name and its snapshot.
SNAPSHOT_MIGRATIONS: dict[int, Callable[[str, Saved], Saved]] = {
    1: lambda operator, saved: saved,  # an underlying's step needs its settings: see `format_1`
    2: lambda operator, saved: saved,  # it only lacks keys and fields, which their readers supply
    3: lambda operator, saved: saved,  # it owes the stores no rows, and its books are not packed
}


def refuse_newer(what: str, found: int, current: int) -> None:
    if found > current:
        raise UndertowError(
            f"{what} has format {found}, and this Undertow reads up to {current}; upgrade Undertow"
        )


def steps_from(found: int, current: int, migrations: Mapping[int, Step]) -> list[Step]:
    return [migrations[version] for version in range(found, current)]


def stamped(**state: Any) -> Saved:
    """Each snapshot has its own version, since a key that stays quiet is not saved again."""
    return {"format": SNAPSHOT_FORMAT, **state}


def upgraded(operator: str, saved: Saved) -> Saved:
    refuse_newer("the saved state", saved["format"], SNAPSHOT_FORMAT)
    for step in steps_from(saved["format"], SNAPSHOT_FORMAT, SNAPSHOT_MIGRATIONS):
        saved = step(operator, saved)
    return saved
