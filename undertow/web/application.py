"""The routes, behind their guard, as a server."""

import pkgutil
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib import import_module

import uvicorn
from fastapi import FastAPI, Request, Response

from undertow.schemas.errors import UndertowError
from undertow.store.database import StoreBusyError
from undertow.store.discovery import INSTANCE_HEADER, Owner
from undertow.web import routes
from undertow.web.access import refusal, turn_away
from undertow.web.service import Service


def server_of(service: Service, owner: Owner) -> uvicorn.Server:
    config = uvicorn.Config(
        _application(service, owner),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)


def _application(service: Service, owner: Owner) -> FastAPI:
    application = FastAPI(openapi_url=None)  # its documentation page would load from a CDN
    for module in pkgutil.iter_modules(routes.__path__):
        application.include_router(
            import_module(f"{routes.__name__}.{module.name}").router(service)
        )

    @application.exception_handler(UndertowError)
    async def explain(_request: Request, error: UndertowError) -> Response:
        busy = isinstance(error, StoreBusyError)
        return refusal(
            HTTPStatus.SERVICE_UNAVAILABLE if busy else HTTPStatus.BAD_REQUEST, str(error)
        )

    @application.middleware("http")
    async def guard(request: Request, onward: Callable[[Request], Awaitable[Response]]) -> Response:
        response = turn_away(request, owner.token) or await onward(request)
        response.headers[INSTANCE_HEADER] = owner.instance or ""
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return application
