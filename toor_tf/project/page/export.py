"""The requests of the Export view: what the project has made, and making it again."""

import hashlib
import os
from pathlib import Path

import flask

from toor_tf.project.outputs import REPORT_FILE, Output
from toor_tf.project.page.exchange import changed, csv_file, field, session
from toor_tf.project.page.screens import Json
from toor_tf.shell import command_line

blueprint = flask.Blueprint("export", __name__)
_SORT_OPTIONS = ("link", "keep_folders")
# The report is one file without scripts, whose pictures and styles are inside it.
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"


def _outputs(kind: str) -> list[Output]:
    """The newest first."""
    return [each for each in session().workspace.outputs() if each.kind == kind]


def _report_name(model: Output) -> str:
    return hashlib.sha256(os.fsencode(model.path)).hexdigest()[:16]


def _described(output: Output) -> Json:
    return {"path": str(output.path), "outdated": output.outdated}


def _model(model: Output) -> Json:
    has_report, export = (model.path / REPORT_FILE).is_file(), model.options.get("export")
    flags = {"model": export, "images": "NEXT_BATCH", "sort_into": "NEXT_BATCH_sorted"}
    return _described(model) | {
        "report": f"reports/{_report_name(model)}" if has_report else None,
        "next": command_line("predict", **flags) if export else None,
    }


@blueprint.get("/export")
def export() -> Json:
    workspace, sorts = session().workspace, _outputs("sort")
    return {
        "folder": str(sorts[0].path if sorts else Path("sorted").absolute()),
        "options": {name: bool(sorts and sorts[0].options.get(name)) for name in _SORT_OPTIONS},
        "command": workspace.command("train"),
        "sorts": [_described(each) for each in sorts],
        "models": [
            _model(each) for each in sorted(_outputs("model"), key=lambda each: bool(each.outdated))[:1]
        ],
    }


@blueprint.get("/reports/<name>")
def report(name: str) -> flask.Response:
    folders = {_report_name(model): model.path for model in _outputs("model")}
    if name not in folders:
        flask.abort(404, "That run is not there any more.")
    response = flask.send_from_directory(folders[name], REPORT_FILE, mimetype="text/html")
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response


@blueprint.get("/pool.csv")
def pool_file() -> flask.Response:
    return csv_file("pool.csv", session().workspace.pool_table())


@blueprint.get("/detections.json")
def detections_file() -> flask.Response:
    headers = {"Content-Disposition": "attachment; filename=detections.json"}
    text = "".join(session().workspace.detection_lines())
    return flask.Response(text, mimetype="application/json", headers=headers)


@blueprint.post("/sort")
def sort() -> Json:
    options = {name: field(name, bool) for name in _SORT_OPTIONS}
    session().jobs.sort(session().workspace, field("folder", str), **options)
    return changed()


@blueprint.post("/train")
def train() -> Json:
    session().jobs.train(session().workspace)
    return changed()
