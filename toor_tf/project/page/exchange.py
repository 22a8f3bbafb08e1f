"""What all routes share: reading a request, and the forms of a reply.

Images go by number, so no request can name a file to read.
"""

import io
from typing import Any

import flask

from toor_tf.project.page.overview import overview
from toor_tf.project.page.screens import Json
from toor_tf.project.page.session import Session
from toor_tf.storage.spreadsheet import write_rows


def session() -> Session:
    return flask.current_app.extensions["session"]


def field(name: str, *kinds: type) -> Any:
    """From the request's JSON."""
    body = flask.request.get_json()
    if not isinstance(body, dict) or name not in body or type(body[name]) not in kinds:
        flask.abort(400, f"The request needs `{name}`.")
    return body[name]


def number(name: str) -> int:
    """From the request's query."""
    return flask.request.args.get(name, 0, type=int)


def checked_image(image: Any) -> int:
    if type(image) is not int or not 0 <= image < len(session().workspace.catalogue):
        flask.abort(404, "There is no image of that number.")
    return image


def changed(**facts: Any) -> Json:
    """The reply to a request that has changed something."""
    session().note_change()
    return facts | {"state": overview(session())}


def csv_file(name: str, columns: dict[str, list[Any]]) -> flask.Response:
    """As `write_csv` writes it."""
    buffer = io.StringIO(newline="")
    write_rows(buffer, list(columns), zip(*columns.values(), strict=True))
    text = buffer.getvalue()
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")
    return flask.send_file(io.BytesIO(content), "text/csv", as_attachment=True, download_name=name)
