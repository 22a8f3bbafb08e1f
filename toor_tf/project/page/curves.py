"""The request of the Curves view: precision against recall, and the commands that ship each point."""

import dataclasses
import threading

import flask

from toor_tf.project.model_evidence import project_points
from toor_tf.project.next_commands import from_here
from toor_tf.project.page.exchange import session
from toor_tf.project.page.screens import Json
from toor_tf.project.workspace import Workspace
from toor_tf.serving.curves import Curves
from toor_tf.serving.operating_point import OperatingPoints, known_images_needed
from toor_tf.shell import command_line

blueprint = flask.Blueprint("curves", __name__)
_SHARES = (*(step / 20 for step in range(1, 20)), 0.96, 0.97, 0.98, 0.99, 1)
_FILES = {"": None, "onnx": "model.onnx", "litert": "model.tflite"}  # By --format.
_solving = threading.Lock()


def _points(workspace: Workspace) -> OperatingPoints:
    """They take several solves, so they are kept until an answer or the checks change."""
    with _solving:
        labels, checking, kept = workspace.answers.labels, workspace.checking, flask.current_app.extensions
        basis = (labels, checking.present, checking.skipped.tobytes())
        if "curves" not in kept or kept["curves"][0] != basis:
            kept["curves"] = basis, project_points(workspace, labels)
        return kept["curves"][1]


@blueprint.get("/curves")
def curves() -> Json:
    workspace = session().workspace
    points = _points(workspace)
    if not points.evidence:
        return {"curves": None, "needed": [[share, known_images_needed(share)] for share in (0.8, 0.9, 0.95)]}
    # Without a run of the present answers, `export` takes the newest, which `train` is about to make.
    runs = (each.path for each in workspace.outputs() if each.kind == "model" and not each.outdated)
    run = next(map(from_here, runs), None)
    exports = {
        name: [
            command_line("export", run_dir=run, keep_known=share, format=name or None, output=file)
            for share in (None, *_SHARES)
        ]
        for name, file in _FILES.items()
    }
    return {
        "curves": dataclasses.asdict(Curves.of(points, points.default_cut, _SHARES)),
        "train": None if run else workspace.command("train"),
        "exports": exports,
    }
