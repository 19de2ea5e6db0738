"""The WSGI application: who may ask, and the routes."""

import hashlib
import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug import Request, Response

from wibreath import __version__
from wibreath.errors import WibreathError
from wibreath.gateway.config import is_loopback
from wibreath.gateway.web.night_pages import PAGES, NightPages, NotFound
from wibreath.gateway.web.recent import RecentReadings
from wibreath.nights.html.markup import style
from wibreath.text_files import filled_in, packaged_text

Status = Callable[[], dict[str, dict[str, Any]]]

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_ASSETS = {"/": "index.html", "/page.css": "page.css", "/page.js": "page.js"}
_ASSETS |= {"/chart.js": "chart.js", "/sign_in.js": "sign_in.js"}
_OF_THE_SIGN_IN = ("/page.css", "/sign_in.js")
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors"
# A browser on this machine has these too, so a proxy there is not excused from the Host check.
_OWN_ADDRESSES = ("127.0.0.1", "::1")
_COOKIE_AGE_S = 365 * 86_400


class App:
    def __init__(
        self,
        recent: RecentReadings,
        pages: NightPages,
        status: Status,
        token: str | None,
        hosts: Iterable[str],
        trusted_proxy: str | None,
    ) -> None:
        self._recent, self._status, self._token = recent, status, token
        self._pages = pages
        self._proxy = trusted_proxy and str(ipaddress.ip_address(trusted_proxy))
        machine = socket.gethostname()
        self._hosts = {host.lower() for host in (*hosts, machine, f"{machine}.local")}
        # A cookie goes to every port of a host: each token gets a name of its own, and the
        # digest keeps any token's characters out of the header.
        digest = hashlib.sha256(_bytes(token or "")).hexdigest()
        self._cookie_name, self._cookie_value = f"wibreath_{digest[:8]}", digest[8:]

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        # This is the address of the connection. Headers such as X-Forwarded-For count for nothing.
        by_proxy = bool(self._proxy) and request.remote_addr == self._proxy
        response = self._refusal(request, by_proxy) or self._route(request)
        response.headers.update(_HEADERS)
        framers = "'self'" if by_proxy else "'none'"
        response.headers["Content-Security-Policy"] = f"{_POLICY} {framers}"
        return response(environ, start_response)

    def _refusal(self, request: Request, by_proxy: bool) -> Response | None:
        if self._proxy and not (by_proxy or self._token):
            return _error(HTTPStatus.FORBIDDEN, "without a token, only web.trusted_proxy is served")
        takes_any_host = by_proxy and self._proxy not in _OWN_ADDRESSES
        if not (takes_any_host or self._knows_host(request.headers.get("Host", ""))):
            return _error(HTTPStatus.FORBIDDEN, "unknown Host header; list the name in web.hosts")
        if request.method not in ("GET", "HEAD"):
            refusal = _error(HTTPStatus.METHOD_NOT_ALLOWED, "only GET and HEAD are served")
            refusal.allow.update(["GET", "HEAD"])
            return refusal
        if request.path in _OF_THE_SIGN_IN or by_proxy or self._has_token(request):
            return None
        if request.path in ("/", *PAGES):
            problem = "That is not this gateway's token. Try again." * ("token" in request.args)
            form = filled_in(__package__, "sign_in.html", problem=problem)
            refusal = Response(form, HTTPStatus.UNAUTHORIZED, mimetype="text/html")
        else:
            refusal = _error(HTTPStatus.UNAUTHORIZED, "send the token as Authorization: Bearer")
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def _knows_host(self, header: str) -> bool:
        """Keeps out a web site that points its own name at this machine (DNS rebinding)."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            if is_loopback(host):
                return True
            is_guarded = self._token or self._proxy
            return bool(is_guarded and (host in self._hosts or ipaddress.ip_address(host)))
        except ValueError:
            return False

    def _has_token(self, request: Request) -> bool:
        if self._token is None:
            return True
        # Werkzeug would take a token with an equals sign in it for a list of parameters.
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        tokens = request.args.getlist("token") + ([bearer] if scheme.lower() == "bearer" else [])
        cookies = request.cookies.getlist(self._cookie_name)
        return _is_among(self._token, tokens) or _is_among(self._cookie_value, cookies)

    def _route(self, request: Request) -> Response:
        match path := request.path:
            case "/" if self._token and request.args.get("token"):
                # Trade the token for a cookie, to get it out of the address bar.
                response = Response(status=HTTPStatus.SEE_OTHER, headers={"Location": "./"})
                cookie = self._cookie_name, self._cookie_value, _COOKIE_AGE_S
                response.set_cookie(*cookie, path=None, httponly=True, samesite="Lax")
                return response
            case "/api/readings":
                return _json({"readings": self._recent.readings()})
            case "/api/sensors":
                return _json({"sensors": self._recent.sensors(), "outputs": self._status()})
            case "/health":
                return self._health()
            case _ if path in ("/api/nights", "/chart", "/download", *PAGES):
                return self._from_history(path, {k: v for k, v in request.args.items() if v})
        if path in _ASSETS:
            return _asset(_ASSETS[path])
        return _error(HTTPStatus.NOT_FOUND, "try /, /api/readings, /api/nights or /health")

    def _from_history(self, path: str, query: dict[str, str]) -> Response:
        status = HTTPStatus.OK
        try:
            if path == "/api/nights":
                return _json({"nights": self._pages.payloads(query)})
            if path == "/download":
                name, media_type, data = self._pages.download(query)
                saved = {"Content-Disposition": f'attachment; filename="{name}"'}
                return Response(data, mimetype=media_type, headers=saved)
            html = self._pages.chart(query) if path == "/chart" else self._pages.page(path, query)
        except WibreathError as error:
            missing = isinstance(error, NotFound)
            status = HTTPStatus.NOT_FOUND if missing else HTTPStatus.SERVICE_UNAVAILABLE
            if path == "/api/nights":
                return _error(status, str(error))
            html = self._pages.error_page(error)
        return Response(html.encode(errors="replace"), status, mimetype="text/html")

    def _health(self) -> Response:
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


def _is_among(secret: str, offers: list[str]) -> bool:
    return any(hmac.compare_digest(_bytes(one.strip()), _bytes(secret.strip())) for one in offers)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _asset(name: str) -> Response:
    text = (style() if name == "page.css" else "") + packaged_text(__package__, name)
    return Response(text, mimetype=_MEDIA_TYPES[name.rpartition(".")[2]])


def _json(value: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> Response:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Response(text, status, content_type="application/json; charset=utf-8")


def _error(status: HTTPStatus, message: str) -> Response:
    return _json({"error": message}, status)
