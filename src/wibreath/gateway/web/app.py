"""The WSGI application: who may ask, and the routes."""

import hashlib
import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterable
from html import escape
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug import Request, Response

from wibreath import __version__
from wibreath.errors import WibreathError
from wibreath.gateway.config import WebConfig, is_loopback
from wibreath.gateway.web.night_pages import PAGES, NotFound, Query, chart_view, download, payloads
from wibreath.gateway.web.recent import RecentReadings
from wibreath.nights.history.reader import open_history
from wibreath.nights.html.markup import style, warning
from wibreath.nights.words import NOT_AN_INDEX
from wibreath.text_files import filled_in, packaged_text

Status = Callable[[], dict[str, dict[str, Any]]]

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
        self, config: WebConfig, history_path: Path | None, recent: RecentReadings, status: Status
    ) -> None:
        self._recent, self._status, self._token = recent, status, config.token()
        self._history_path = history_path
        self._proxy = config.trusted_proxy and str(ipaddress.ip_address(config.trusted_proxy))
        machine = socket.gethostname()
        self._hosts = {host.lower() for host in (*config.hosts, machine, f"{machine}.local")}
        # A cookie goes to every port of a host: each token gets a name of its own, and the
        # digest keeps any token's characters out of the header.
        digest = hashlib.sha256(_bytes(self._token or "")).hexdigest()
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
            refusal = _page("sign_in.html", "sign_in.js", problem=problem)
            refusal.status_code = HTTPStatus.UNAUTHORIZED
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
            case "/":
                return _page("index.html", "page.js")
            case "/page.css":
                css = style() + packaged_text(__package__, "page.css")
                return Response(css, mimetype="text/css")
            case "/page.js" | "/chart.js" | "/sign_in.js":
                return Response(packaged_text(__package__, path[1:]), mimetype="text/javascript")
            case "/api/readings":
                return _json({"readings": self._recent.readings()})
            case "/api/sensors":
                return _json({"sensors": self._recent.sensors(), "outputs": self._status()})
            case "/health":
                return self._health()
            case _ if path in ("/api/nights", "/chart", "/download", *PAGES):
                return self._from_history(path, {k: v for k, v in request.args.items() if v})
        return _error(HTTPStatus.NOT_FOUND, "try /, /api/readings, /api/nights or /health")

    def _from_history(self, path: str, query: Query) -> Response:
        try:
            if self._history_path is None:
                raise NotFound("Earlier nights are kept only with a history: start with --db FILE.")
            if not self._history_path.exists():
                raise NotFound("No night has been recorded yet.")
            with open_history(self._history_path) as history:
                if path == "/api/nights":
                    return _json({"nights": payloads(history, query)})
                if path == "/chart":
                    return _html(chart_view(history, query))
                if path == "/download":
                    name, media_type, data = download(history, query)
                    saved = {"Content-Disposition": f'attachment; filename="{name}"'}
                    return Response(data, mimetype=media_type, headers=saved)
                return _nights_page(*PAGES[path](history, query))
        except WibreathError as error:
            missing = isinstance(error, NotFound)
            status = HTTPStatus.NOT_FOUND if missing else HTTPStatus.SERVICE_UNAVAILABLE
            if path == "/api/nights":
                return _error(status, str(error))
            refusal = _nights_page("Nights", warning(str(error)))
            refusal.status_code = status
            return refusal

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


def _nights_page(title: str, content: str) -> Response:
    title = f"{escape(title)} · wibreath"
    return _page("nights.html", "chart.js", title, content=content, caution=NOT_AN_INDEX)


def _page(template: str, script: str, title: str = "wibreath", **values: str) -> Response:
    body = filled_in(__package__, template, **values)
    return _html(filled_in(__package__, "frame.html", title=title, script=script, body=body))


def _html(text: str) -> Response:
    return Response(text.encode(errors="replace"), mimetype="text/html")


def _json(value: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> Response:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Response(text, status, content_type="application/json; charset=utf-8")


def _error(status: HTTPStatus, message: str) -> Response:
    return _json({"error": message}, status)
