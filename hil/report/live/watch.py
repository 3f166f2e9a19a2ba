"""The live page's server. It only reads, and answers only to its own name."""

import ipaddress
import math
import socket
import threading
import warnings
from typing import Any, Self
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request
from werkzeug.serving import WSGIRequestHandler, make_server

from hil.errors import HilWarning, InputError
from hil.report.live.feed import Feed
from hil.report.plots.charts import to_json
from hil.report.templates import asset, plotly_script, render
from hil.system import PathLike

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8765
_LONGEST_S = 1e12
_ASSETS = {"style.css": "text/css", "plots.js": "text/javascript", "live.js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; "
        "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class LivePage:
    """A server that is running, at `url`. Close it, or use it in a `with` block."""

    def __init__(self, feed: Feed, listener: socket.socket, host: str) -> None:
        address, port = listener.getsockname()[:2]
        bound = ipaddress.ip_address(address)
        shown = socket.gethostname() if bound.is_unspecified else host
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/"
        names = {"localhost", LOOPBACK, "::1", host.lower()}
        if not bound.is_loopback:
            own = socket.gethostname().lower()
            names |= {own, f"{own}.local"}
            warnings.warn(
                f"Anyone who can reach {self.url} can read this session: there is no password.",
                HilWarning,
                stacklevel=3,
            )
        self._server = make_server(
            address, port, _app(feed, names), True, request_handler=_Quiet, fd=listener.fileno()
        )
        self._thread = threading.Thread(target=self._server.serve_forever, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving."""
        if self._thread.is_alive():
            self._server.shutdown()
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def watch(session: PathLike, *, host: str = LOOPBACK, port: int | None = None) -> LivePage:
    """Start serving a live page on a running or finished session, and return at once.

    Run this in a process of its own, as `hil watch` does, and not in the one that runs the test.

    Parameters
    ----------
    session : path
        The session to show.
    host : str
        The address to serve on. By default only this computer can see the page.
    port : int, optional
        By default 8765, or any free one if that is taken.

    Returns
    -------
    LivePage
        It has the page's `url`, and serves until it is closed.

    Raises
    ------
    InputError
        If the session cannot be read, or the address cannot be served on.
    """
    with _listen(host, port) as listener:
        return LivePage(Feed(session), listener, host)


def _listen(host: str, port: int | None) -> socket.socket:
    if not host.strip() or not 0 <= (port or 0) <= 65535:
        raise InputError(
            f"--host {host!r} with --port {port} is no address. Give a host such as {LOOPBACK}, "
            "and a port from 0 to 65535."
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        if port is None:
            return _listen(host, 0)
        raise InputError(
            f"Cannot listen on {host}, port {port}: {getattr(error, 'strerror', None) or error}. "
            "Give an address of this computer with --host, and a free port with --port."
        ) from None


class _Quiet(WSGIRequestHandler):
    timeout = 30

    def log(self, type: str, message: str, *args: Any) -> None:
        """A line for every poll would bury the address."""


def _app(feed: Feed, names: set[str]) -> Flask:
    app = Flask(__name__, static_folder=None)

    @app.before_request
    def refuse_foreign_hosts() -> None:
        # Otherwise a web site could point its own name at this computer, and read the session.
        reached = request.environ["werkzeug.socket"].getsockname()[0]
        if _host_name(request.headers.get("Host", "")) not in names | {reached}:
            abort(403, "Open this page at the address that `hil watch` printed.")

    @app.after_request
    def confine(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.get("/")
    def page() -> str:
        return render("live.html", name=feed.name)

    @app.get("/state")
    def state() -> Response:
        return Response(to_json(feed.state()), mimetype="application/json")

    @app.get("/view")
    def view() -> Response:
        start_s, stop_s, last_s = map(_seconds, ("start_s", "stop_s", "last_s"))
        if stop_s is not None and stop_s <= (start_s or 0):
            abort(400, "stop_s must be later than start_s.")
        return Response(feed.view(start_s, stop_s, last_s), mimetype="application/json")

    @app.get("/plotly.js")
    def plotly() -> Response:
        kept = {"Cache-Control": "private, max-age=86400"}
        return Response(plotly_script(), mimetype="text/javascript", headers=kept)

    @app.get("/<name>")
    def own_asset(name: str) -> Response:
        return Response(asset(name), mimetype=_ASSETS[name]) if name in _ASSETS else abort(404)

    return app


def _host_name(header: str) -> str | None:
    try:
        return None if set(header) & set("@/?#") else urlsplit(f"//{header}").hostname
    except ValueError:
        return None


def _seconds(key: str) -> float | None:
    if key not in request.args:
        return None
    value = request.args.get(key, math.nan, float)
    return value if 0 <= value < _LONGEST_S else abort(400, f"{key} must be a time in seconds.")
