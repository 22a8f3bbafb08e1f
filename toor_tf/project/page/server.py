"""Serves the page to this computer alone, and only to whoever has its printed address."""

import hmac
import logging
import mimetypes
import os
import re
import secrets
import socket
import threading

import flask
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from toor_tf.errors import ToorError
from toor_tf.project.page import changes, curves, export, routes, words
from toor_tf.project.page.session import NotReady, Session
from toor_tf.project.store import NotSaved

USUAL_PORT = 8667
_LOOPBACK = "127.0.0.1"
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # SSH may forward from any port.
_THREADS = 8  # A browser opens six connections, so an answer need not queue behind one tab's pictures.
_MOST_REQUEST_BYTES = 2**20
# Windows' registry may name other types, which a browser refuses.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _check_request(token: str) -> None:
    """The first page has the token in its query, and all that it loads has it as the path's first step.

    No cookie holds it, since a browser would send that to every other port of this computer too.
    """
    request = flask.request
    host = request.headers.get("Host", "")
    if not _LOCAL_HOST.fullmatch(host) or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        flask.abort(403, "This page is served to its own address on this computer only.")
    given = request.args.get("token", "") if request.path == "/" else request.path.split("/")[1]
    if not hmac.compare_digest(given.encode(), token.encode()):
        flask.abort(403, "Open the whole address that the command printed. It is a new one at each start.")


def _add_headers(response: flask.Response) -> flask.Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _first_page(session: Session, token: str) -> str:
    session.visited = True
    return flask.render_template("index.html", token=token, problem=session.problem)


def create_app(session: Session, token: str) -> flask.Flask:
    for ending, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, ending)
    app = flask.Flask(__name__, static_url_path=f"/{token}/static", template_folder="static")
    app.extensions["session"] = session
    app.before_request(lambda: _check_request(token))
    app.after_request(_add_headers)
    app.add_url_rule("/", "index", lambda: _first_page(session, token))
    for module in (routes, changes, curves, export, words):
        app.register_blueprint(module.blueprint, url_prefix=f"/{token}")
    app.register_error_handler(NotReady, lambda _: ({"waiting": True}, 202))
    app.register_error_handler(NotSaved, lambda error: ({"error": str(error)}, 507))
    app.register_error_handler(ToorError, lambda error: ({"error": str(error)}, 409))
    app.register_error_handler(HTTPException, lambda error: ({"error": error.description}, error.code))
    return app


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno) if error.errno else error
        raise ToorError(
            f"Cannot listen on --port={port}: {cause}. Give another, or 0 for a free one."
        ) from error


class PageServer:
    """Answers requests in threads of its own, from when it is made until the process ends or `close`."""

    def __init__(self, session: Session, port: int | None) -> None:
        """Without a `port`, it takes the usual one, or a free one if that is taken."""
        token, listening = secrets.token_urlsafe(24), _listen(port)
        self.address = f"http://{_LOOPBACK}:{listening.getsockname()[1]}/?token={token}"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # A screenful of pictures always queues.
        self._server = create_server(
            create_app(session, token),
            sockets=[listening],
            threads=_THREADS,
            max_request_body_size=_MOST_REQUEST_BYTES,
            asyncore_use_poll=True,
        )
        threading.Thread(target=self._server.run, daemon=True).start()

    def close(self) -> None:
        self._server.task_dispatcher.shutdown()
        self._server.close()
