"""The page's requests. Images go by number, so no request can name a file to read."""

import io
import itertools
from pathlib import Path
from typing import Any

import flask

from toor_tf.errors import ToorError
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.labeling import outputs
from toor_tf.labeling.page import screens
from toor_tf.labeling.page.overview import overview
from toor_tf.labeling.page.pictures import SIDES, picture_file
from toor_tf.labeling.page.screens import Json
from toor_tf.labeling.page.session import NotReady, Session
from toor_tf.labeling.ranking import Ranking
from toor_tf.shell import command_line
from toor_tf.storage.spreadsheet import write_rows

routes = flask.Blueprint("page", __name__)
_CHECKS_AHEAD = 3  # So that the page can load the next pictures early.
_BEGUN = 5  # A round with fewer checks than this is drawn again when the model has moved on.
_MOST_PARTS = 300  # In the page. The download has all.


def _session() -> Session:
    return flask.current_app.extensions["session"]


def _field(name: str, kind: type) -> Any:
    body = flask.request.get_json()
    if not isinstance(body, dict) or type(body.get(name)) is not kind:
        flask.abort(400, f"The request needs `{name}`.")
    return body[name]


def _image(number: Any) -> int:
    if type(number) is not int or not 0 <= number < len(_session().workspace.catalogue):
        flask.abort(404, "There is no image of that number.")
    return number


def _number(name: str) -> int:
    return flask.request.args.get(name, 0, type=int)


def _changed(change: int | None = None) -> Json:
    _session().note_change()
    return {"change": change, "state": overview(_session())}


def _csv(name: str, columns: dict[str, list[Any]]) -> flask.Response:
    """As `write_csv` writes it."""
    buffer = io.StringIO(newline="")
    write_rows(buffer, list(columns), zip(*columns.values(), strict=True))
    text = buffer.getvalue()
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")
    return flask.send_file(io.BytesIO(content), "text/csv", as_attachment=True, download_name=name)


@routes.get("/state")
def state() -> Json:
    _session().visited = True
    return overview(_session())


@routes.get("/pictures/<size>/<int:image>")
def picture(size: str, image: int) -> flask.Response:
    if size not in SIDES:
        flask.abort(404)
    workspace = _session().workspace
    images, row = workspace.catalogue.place(_image(image))
    content, kind = picture_file(images, row, size, workspace.settings.pick(DecodingRules))
    return flask.Response(content, mimetype=kind, headers={"Cache-Control": "private, max-age=3600"})


@routes.get("/images/<int:image>")
def details(image: int) -> Json:
    return screens.details(_session().workspace, _session().ranking(), _image(image))


@routes.get("/suggestions")
def suggestions() -> Json:
    count = min(max(_number("count"), 1), 1000)
    return screens.suggestions(_session().workspace.answers.labels, _session().ranking(), count)


@routes.get("/class")
def of_class() -> Json:
    ranking, labels = _session().recent_ranking(), _session().workspace.answers.labels
    name, stop = flask.request.args["name"], flask.request.args["stop"]
    if name == labels.unknown:
        return screens.answered_unknown(labels, ranking, _number("shift"))
    return screens.of_class(labels, ranking, name, stop, _number("shift"))


@routes.get("/groups")
def groups() -> Json:
    ranking = _session().recent_ranking()
    return screens.groups(_session().workspace.answers.labels, ranking)


@routes.get("/groups/<int:group>")
def of_group(group: int) -> Json:
    return screens.of_group(
        _session().workspace.answers.labels, _session().ranking(), group, _number("shift")
    )


@routes.get("/similar/<int:image>")
def similar(image: int) -> Json:
    return screens.similar(_session().workspace, _session().recent_ranking(), _image(image), _number("shift"))


@routes.get("/doubts")
def doubts() -> Json:
    _session().recent_ranking()
    return screens.doubts(_session().workspace, _session().judge())


@routes.post("/answers")
def answer() -> Json:
    """Only the names in `new` may add a class, lest a tab that is out of date bring a renamed one back."""
    answers, pairs = _session().workspace.answers, _field("answers", list)
    if not all(isinstance(pair, list) and len(pair) == 2 and isinstance(pair[1], str) for pair in pairs):
        flask.abort(400, "Each answer is an image's number and a name.")
    given = {_image(image): name for image, name in pairs}
    with answers.locked() as labels:
        allowed = (*labels.classes, labels.unknown, *_field("new", list))
        if gone := [name for name in given.values() if name not in allowed]:
            raise ToorError(
                f"Not saved: {gone[0]!r} is no class any more. It was renamed or merged elsewhere."
            )
        change = answers.answer(given)
    return _changed(change)


@routes.post("/rename")
def rename() -> Json:
    return _changed(_session().workspace.rename(_field("old", str), _field("new", str)))


@routes.post("/undo")
def undo() -> Json:
    _session().workspace.answers.undo(_field("change", int))
    return _changed()


@routes.post("/keep")
def keep() -> Json:
    _session().workspace.set_kept(_image(_field("image", int)), _field("kept", bool))
    return _changed()


@routes.post("/checks/begin")
def begin_checks() -> Json:
    """Draws a round if none has been begun, or if `afresh` asks for a new one."""
    workspace = _session().workspace
    labels, checking = workspace.answers.labels, workspace.checking
    done, frozen = checking.num_done(labels), checking.frozen
    if (
        _field("afresh", bool)
        or not frozen
        or (done < _BEGUN and labels.num_answers > frozen.num_answers + done)
    ):
        ranking = _session().recent_ranking()
        if not _session().is_current():
            raise NotReady
        checking.draw(ranking)
    return _changed()


def _round() -> Json:
    workspace = _session().workspace
    labels, frozen = workspace.answers.labels, workspace.checking.frozen
    if not frozen:
        return {"done": 0, "answersSince": 0, "laterClasses": []}
    done = workspace.checking.num_done(labels)
    later = [name for label, name in enumerate(labels.classes) if not frozen.targets_of(label, labels)]
    since = max(0, labels.num_answers - int(frozen.num_answers) - done)
    return {"done": done, "answersSince": since, "laterClasses": later}


@routes.get("/checks")
def checks() -> Json:
    """It holds no guess of the model's, which would sway the answers."""
    workspace = _session().workspace
    images = workspace.checking.next_images(workspace.answers.labels)
    return _round() | {"images": [{"id": image} for image in images[:_CHECKS_AHEAD]]}


@routes.post("/checks/skip")
def skip_check() -> Json:
    workspace, image = _session().workspace, _field("image", int)
    if _image(image) >= workspace.catalogue.pool_size:
        flask.abort(400, "Only pool images are checked.")
    workspace.checking.set_skipped(image, _field("skipped", bool))
    return _changed()


def _counts(ranking: Ranking) -> dict[str, list[Any]]:
    by = flask.request.args.get("by") or None
    return _session().workspace.counts(ranking, by, distinct=bool(_number("distinct")))


@routes.get("/counts")
def counts() -> Json:
    ranking = _session().recent_ranking()
    table = _counts(ranking)
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    sizes = {row["part"]: row["images"] for row in rows}
    largest = set(sorted(sizes, key=lambda part: -sizes[part])[:_MOST_PARTS])
    return _round() | {
        "rows": [row for row in rows if row["part"] in largest],
        "isBehind": ranking.labels is not _session().workspace.answers.labels,
        "partsLeftOut": len(sizes) - len(largest),
        "divisions": list(_session().workspace.divisions.by_name),
    }


@routes.get("/counts.csv")
def counts_file() -> flask.Response:
    return _csv("counts.csv", _counts(_session().workspace.ranking()))


@routes.get("/pool.csv")
def pool_file() -> flask.Response:
    return _csv("pool.csv", outputs.pool_table(_session().workspace))


@routes.get("/export")
def export() -> Json:
    """A folder to sort into that does not exist yet, and the command that the train button runs."""
    workspace = _session().workspace
    folders = (Path("sorted" if number == 1 else f"sorted-{number}") for number in itertools.count(1))
    return {
        "folder": str(next(folder for folder in folders if not folder.exists()).absolute()),
        "command": command_line("train", *outputs.training_settings(workspace).as_flags()),
    }


@routes.post("/sort")
def sort() -> Json:
    options = {name: _field(name, bool) for name in ("link", "keep_folders")}
    _session().jobs.sort(_session().workspace, _field("folder", str), **options)
    return _changed()


@routes.post("/train")
def train() -> Json:
    _session().jobs.train(_session().workspace)
    return _changed()
