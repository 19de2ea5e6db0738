"""The WSGI application: who may ask, and the routes."""

import hashlib
import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterable
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qs, parse_qsl, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from wibreath import __version__
from wibreath.errors import WibreathError
from wibreath.gateway.config import is_loopback
from wibreath.gateway.web.night_pages import NightPages, NotFound
from wibreath.gateway.web.recent import RecentReadings
from wibreath.present.html import style

Status = Callable[[], dict[str, dict[str, Any]]]

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_ASSETS = {"/": "index.html", "/page.css": "page.css", "/page.js": "page.js"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_COOKIE_AGE_S = 365 * 86_400


class _Response(NamedTuple):
    status: HTTPStatus
    media_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


class App:
    def __init__(
        self,
        recent: RecentReadings,
        pages: NightPages,
        status: Status,
        token: str | None,
        hosts: Iterable[str],
    ) -> None:
        self._recent, self._status, self._token = recent, status, token
        self._pages = pages
        machine = socket.gethostname()
        self._hosts = {host.lower() for host in (*hosts, machine, f"{machine}.local")}
        # A cookie goes to every port of a host: each token gets a name of its own, and the
        # digest keeps any token's characters out of the header.
        digest = hashlib.sha256(_bytes(token or "")).hexdigest()
        self._cookie = f"wibreath_{digest[:8]}={digest[8:]}"

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        status, media_type, body, headers = self._refusal(request) or self._route(request)
        content = {"Content-Type": f"{media_type}; charset=utf-8", "Content-Length": str(len(body))}
        start_response(f"{status.value} {status.phrase}", [*(_HEADERS | content).items(), *headers])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _refusal(self, request: WSGIEnvironment) -> _Response | None:
        if not self._knows_host(request.get("HTTP_HOST", "")):
            return _error(HTTPStatus.FORBIDDEN, "unknown Host header; list the name in web.hosts")
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            refusal = _error(HTTPStatus.METHOD_NOT_ALLOWED, "only GET and HEAD are served")
            return refusal._replace(headers=(("Allow", "GET, HEAD"),))
        if request["PATH_INFO"] == "/page.css" or self._has_token(request):
            return None
        if request["PATH_INFO"] == "/":
            refusal = _asset("sign_in.html")._replace(status=HTTPStatus.UNAUTHORIZED)
        else:
            refusal = _error(HTTPStatus.UNAUTHORIZED, "send the token as Authorization: Bearer")
        return refusal._replace(headers=(("WWW-Authenticate", "Bearer"),))

    def _knows_host(self, header: str) -> bool:
        """Keeps out a web site that points its own name at this machine (DNS rebinding)."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            if is_loopback(host):
                return True
            return bool(self._token and (host in self._hosts or ipaddress.ip_address(host)))
        except ValueError:
            return False

    def _has_token(self, request: WSGIEnvironment) -> bool:
        if self._token is None:
            return True
        scheme, _, bearer = request.get("HTTP_AUTHORIZATION", "").partition(" ")
        offers = [(token, self._token) for token in _query_tokens(request)]
        if scheme.lower() == "bearer":
            offers.append((bearer, self._token))
        offers += [(item, self._cookie) for item in request.get("HTTP_COOKIE", "").split(";")]
        return any(
            hmac.compare_digest(_bytes(offer.strip()), _bytes(right.strip()))
            for offer, right in offers
        )

    def _route(self, request: WSGIEnvironment) -> _Response:
        match path := request["PATH_INFO"]:
            case "/" if self._token and _query_tokens(request):
                # Trade the token for a cookie, to get it out of the address bar.
                cookie = f"{self._cookie}; Max-Age={_COOKIE_AGE_S}; HttpOnly; SameSite=Lax"
                headers = (("Location", "./"), ("Set-Cookie", cookie))
                return _Response(HTTPStatus.SEE_OTHER, "text/plain", b"", headers)
            case "/api/readings":
                return _json({"readings": self._recent.readings()})
            case "/api/sensors":
                return _json({"sensors": self._recent.sensors(), "outputs": self._status()})
            case "/health":
                return self._health()
            case "/api/nights" | "/nights" | "/night" | "/pause":
                return self._from_history(path, dict(parse_qsl(request.get("QUERY_STRING", ""))))
        if path in _ASSETS:
            return _asset(_ASSETS[path])
        return _error(HTTPStatus.NOT_FOUND, "try /, /api/readings, /api/nights or /health")

    def _from_history(self, path: str, query: dict[str, str]) -> _Response:
        status = HTTPStatus.OK
        try:
            if path == "/api/nights":
                return _json({"nights": self._pages.payloads(query)})
            html = self._pages.page(path, query)
        except WibreathError as error:
            missing = isinstance(error, NotFound)
            status = HTTPStatus.NOT_FOUND if missing else HTTPStatus.SERVICE_UNAVAILABLE
            if path == "/api/nights":
                return _error(status, str(error))
            html = self._pages.error_page(error)
        return _Response(status, "text/html", html.encode(errors="replace"))

    def _health(self) -> _Response:
        outputs, readings = self._status(), self._recent.readings()
        silent = sum(reading["state"] == "no_data" for reading in readings)
        ok = readings and not silent and all(output["ok"] for output in outputs.values())
        health = {
            "status": "ok" if ok else "degraded",
            "version": __version__,
            "sensors": len(readings),
            "silent_sensors": silent,
            "outputs": outputs,
        }
        return _json(health, HTTPStatus.OK if ok else HTTPStatus.SERVICE_UNAVAILABLE)


def _query_tokens(request: WSGIEnvironment) -> list[str]:
    return parse_qs(request.get("QUERY_STRING", "")).get("token", [])


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _asset(name: str) -> _Response:
    body = (files("wibreath.gateway.web") / name).read_bytes()
    if name == "page.css":
        body = style().encode() + body
    return _Response(HTTPStatus.OK, _MEDIA_TYPES[name.rpartition(".")[2]], body)


def _json(value: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> _Response:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return _Response(status, "application/json", text.encode())


def _error(status: HTTPStatus, message: str) -> _Response:
    return _json({"error": message}, status)
