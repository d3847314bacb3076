"""Who may ask: keeps other sites' pages, and anyone without the token, away from the store."""

import hmac
from http import HTTPStatus
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from undertow.schemas.settings.service import is_loopback

_COOKIE = "undertow_token"
_PROBES = ("/healthz", "/readyz")  # they tell nothing, and an orchestrator has no token


def refusal(status: HTTPStatus, message: str) -> JSONResponse:
    return JSONResponse({"error": message}, status)


def _matches(given: str | None, token: str) -> bool:
    return hmac.compare_digest((given or "").encode(errors="replace"), token.encode())


def turn_away(request: Request, token: str | None) -> Response | None:
    """The reply to a request that may not go on, or None for one that may."""
    if request.scope["path"] in _PROBES:
        return None
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    try:
        name, origin_host = urlsplit(f"//{host}").hostname or "", urlsplit(origin or "").netloc
    except ValueError:
        return refusal(HTTPStatus.FORBIDDEN, "the Host or Origin header is malformed")
    # A hostile page can point its own name at loopback, but the browser still sends that name.
    if token is None and not is_loopback(name):
        return refusal(
            HTTPStatus.FORBIDDEN, "the Host header must name loopback, or set http.token"
        )
    front_page = request.scope["path"] == "/"  # links to it from elsewhere are fine
    foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if (origin is not None and origin_host != host) or (foreign and not front_page):
        return refusal(HTTPStatus.FORBIDDEN, "requests from another Origin are refused")
    if token is None:
        return None
    if front_page and _matches(request.query_params.get("token"), token):
        signed_in = RedirectResponse("/", HTTPStatus.SEE_OTHER)
        signed_in.set_cookie(_COOKIE, token, httponly=True, samesite="strict")
        return signed_in
    bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
    if _matches(bearer, token) or _matches(request.cookies.get(_COOKIE), token):
        return None
    return refusal(HTTPStatus.UNAUTHORIZED, "send the token as `Authorization: Bearer TOKEN`")
