"""Settings of a flow that is left running: its HTTP endpoint, recovery and retention."""

import ipaddress
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import Field, SecretStr

from undertow.schemas.settings.section import Duration, Section


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class HttpSettings(Section):
    host: str = Field(
        "127.0.0.1", description="Address to listen on; any but loopback needs `token`"
    )
    port: int = Field(0, ge=0, le=65_535, description="Port; 0 takes a free one")
    token: Annotated[SecretStr, Field(min_length=16)] | None = Field(
        None, description="Bearer token that queries must carry; at least 16 characters"
    )


class QuerySettings(Section):
    timeout: Annotated[Duration, Field(gt=timedelta())] = Field(
        timedelta(seconds=20), description="A query is cut off after this long"
    )
    max_rows: int = Field(1_000_000, ge=1, description="Most rows in an answer")
    max_megabytes: int = Field(
        256,
        ge=1,
        description="Most memory in an answer, and beyond DuckDB's own 512 MB while it runs",
    )


class RecoverySettings(Section):
    enabled: bool = Field(True, description="Whether `run` saves its state and resumes from it")
    folder: Path | None = Field(
        None, description="Where; by default a folder under `undertow-state`, named for the topics"
    )
    every: Annotated[Duration, Field(ge=timedelta(milliseconds=100))] = Field(
        timedelta(seconds=5), description="Wall time between snapshots"
    )
