"""The state that every view of the page shows: the classes, their counts, and what needs attention."""

import dataclasses
import itertools
import zlib
from typing import Any

import numpy as np

from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.labels import Labels
from toor_tf.project.page.session import Session
from toor_tf.project.trend import WINDOW
from toor_tf.project.workspace import Workspace

_EXAMPLES = 3
_POINTS_DRAWN = 60
_SERIALS = itertools.count()


def overview(session: Session) -> dict[str, Any]:
    serial = next(_SERIALS)  # By this the page knows a reply that a newer one has overtaken.
    if (ranking := session.shown) is None:
        return {"serial": serial, "ready": False, "step": session.step._asdict(), "problem": session.problem}
    workspace = session.workspace
    labels, pool_size = workspace.answers.labels, workspace.catalogue.pool_size
    said = np.flatnonzero(labels.given != NO_ANSWER)
    taught = np.append(pool_size + np.arange(len(labels.own)), said)
    weights = ranking.word_weights
    classes = [
        _class_overview(workspace, name, taught[labels.everything[taught] == labels.number_of(name)])
        | _named(labels, name)
        | {"wordWeight": weights.get(name)}
        | {"found": ranking.counts.get(name), "distinct": ranking.distinct_counts.get(name)}
        for name in labels.by_age
    ]
    source = ranking.solution.source if ranking.solution else None
    return {
        "serial": serial,
        "ready": True,
        "revision": _revision(labels, workspace.answers.words_digest()),
        "ranking": ranking.labels is not labels,
        "problem": session.problem,
        "notices": _notices(workspace, source.message if source else ""),
        "file": str(workspace.answers.path),
        "classes": classes,
        "waiting": [_named(labels, name) for name in labels.waiting],
        "words": session.word_work.status(),
        "unknown": {
            "name": labels.unknown,
            "found": pool_size - sum(ranking.counts.values()),
            "answered": int(np.count_nonzero(labels.given[said] == UNKNOWN)),
        },
        "images": pool_size,
        "hasBoxes": workspace.box(0) is not None,
        "distinct": int(np.count_nonzero(ranking.is_first_copy)),
        "answers": labels.num_answers,
        "archived": labels.num_archived,
        "unanswered": int(np.count_nonzero(labels.pool == NO_ANSWER)),
        "window": WINDOW,
        "doubts": len(workspace.open_doubts(session.judged)) if session.judged else 0,
        "checks": workspace.checking.status(labels).done,
        "jobs": {kind: dataclasses.asdict(job) for kind, job in session.jobs.latest.items()},
    }


def _revision(labels: Labels, words: str) -> int:
    """A number that changes with any answer, name or words, by which the page knows what to ask for again."""
    return zlib.crc32(labels.everything.tobytes(), zlib.crc32(ascii((labels.classes, words)).encode()))


def _named(labels: Labels, name: str) -> dict[str, Any]:
    return {
        "name": name,
        "number": labels.keys[name],
        "description": labels.descriptions.get(name, ""),
        "hasPhotos": name not in labels.without_photos,
    }


def _class_overview(workspace: Workspace, name: str, images: np.ndarray) -> dict[str, Any]:
    trend = workspace.trend.of_class(name)
    return {
        "examples": images[:_EXAMPLES].tolist(),
        "answered": len(images),
        "trend": trend._replace(points=trend.points[-_POINTS_DRAWN:])._asdict(),
    }


def _notices(workspace: Workspace, about_source: str) -> list[str]:
    notices = [*workspace.answers.notices, about_source]
    if skipped := workspace.task.skipped:
        path, reason = skipped[0]
        notices.append(
            f"{len(skipped):,} file(s) could not be read and are left out, such as {path}: {reason}."
        )
    return [notice for notice in notices if notice]
