"""The requests that only read: the state, the pictures, and what each view shows."""

from typing import Any

import flask

from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.project.class_names import NearMiss
from toor_tf.project.labels import Labels
from toor_tf.project.page import screens
from toor_tf.project.page.exchange import checked_image, csv_file, field, number, session
from toor_tf.project.page.overview import overview
from toor_tf.project.page.screens import Json
from toor_tf.project.pictures import SIDES, picture_file, shown_pixels
from toor_tf.project.ranking import Ranking

blueprint = flask.Blueprint("views", __name__)
_MOST_PARTS = 300  # In the page. The download has all.


def _labels() -> Labels:
    return session().workspace.answers.labels


@blueprint.get("/state")
def state() -> flask.Response:
    facts = overview(session())
    response = flask.jsonify(facts)
    if facts["problem"]:
        response.call_on_close(session().failure_shown.set)
    return response


@blueprint.get("/pictures/<size>/<int:image>")
def picture(size: str, image: int) -> flask.Response:
    if size not in SIDES:
        flask.abort(404)
    workspace = session().workspace
    images, row = workspace.catalogue.place(checked_image(image))
    pixels = shown_pixels(images, row, size, workspace.settings.pick(DecodingRules), workspace.box(image))
    content, kind = picture_file(pixels, SIDES[size])
    return flask.Response(content, mimetype=kind, headers={"Cache-Control": "private, max-age=3600"})


@blueprint.get("/boxes/<int:image>")
def box(image: int) -> Json:
    return {"box": session().workspace.box(checked_image(image))}


@blueprint.get("/images/<int:image>")
def details(image: int) -> Json:
    return screens.details(session().workspace, session().ranking(), checked_image(image))


@blueprint.post("/cards")
def cards() -> Json:
    """A POST, since the list can be too long for an address."""
    return {"images": screens.cards(map(checked_image, field("ids", list)), _labels(), session().ranking())}


@blueprint.get("/name")
def meaning() -> Json:
    """What a typed name means, and the class that it may be a slip for."""
    try:
        return {"name": session().workspace.answers.class_name(flask.request.args["typed"])}
    except NearMiss as miss:
        return {"name": miss.typed, "near": miss.near}


@blueprint.get("/suggestions")
def suggestions() -> Json:
    """Any ranking will do, so that answering never waits. Only the current one can say that none is left."""
    count = min(max(number("count"), 1), 1000)
    found = screens.suggestions(_labels(), session().ranking(), count)
    return found if found["images"] else screens.suggestions(_labels(), session().current_ranking(), count)


@blueprint.get("/guess/<int:image>")
def guess(image: int) -> Json:
    """The verdict of the model that has learnt from every answer so far."""
    ranking = session().current_ranking()
    (card,) = screens.cards([checked_image(image)], ranking.labels, ranking)
    return {"guess": card["verdict"] if ranking.solution else None}


@blueprint.get("/class")
def of_class() -> Json:
    ranking, labels = session().recent_ranking(), _labels()
    name, stop = flask.request.args["name"], flask.request.args["stop"]
    if name == labels.unknown:
        return screens.answered_unknown(labels, ranking, number("shift"))
    return screens.of_class(labels, ranking, name, stop, number("shift"))


@blueprint.get("/groups")
def groups() -> Json:
    ranking = session().current_ranking()
    return screens.groups(ranking.labels, ranking)


@blueprint.get("/groups/<int:group>")
def of_group(group: int) -> Json:
    ranking = session().current_ranking()
    return screens.of_group(ranking.labels, ranking, group, number("shift"))


@blueprint.get("/similar/<int:image>")
def similar(image: int) -> Json:
    ranking, target = session().recent_ranking(), flask.request.args.get("target", "")
    return screens.similar(session().workspace, ranking, checked_image(image), target, number("shift"))


@blueprint.get("/doubts")
def doubts() -> Json:
    session().current_ranking()
    return screens.doubts(session().workspace, session().judge())


def _round() -> Json:
    status = session().workspace.checking.status(_labels())
    return {
        "done": status.done,
        "skipped": status.skipped,
        "answersSince": status.answers_since,
        "laterClasses": status.later_classes,
    }


@blueprint.get("/checks")
def checks() -> Json:
    ranking, labels = session().recent_ranking(), _labels()
    return _round() | screens.checks(session().workspace.checking.present_set(labels), labels, ranking)


def _counts(ranking: Ranking) -> dict[str, list[Any]]:
    by = flask.request.args.getlist("by") or None
    return session().workspace.counts(ranking, by, distinct=bool(number("distinct")))


@blueprint.get("/counts")
def counts() -> Json:
    workspace, ranking = session().workspace, session().recent_ranking()
    table, by = _counts(ranking), flask.request.args.getlist("by")
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    sizes = {row["part"]: row["images"] for row in rows}
    largest = set(sorted(sizes, key=lambda part: -sizes[part])[:_MOST_PARTS])
    return _round() | {
        "rows": [row for row in rows if row["part"] in largest],
        "notes": workspace.count_notes(ranking) + (workspace.divisions.time_notes(by) if by else []),
        "isBehind": ranking.labels is not _labels(),
        "partsLeftOut": len(sizes) - len(largest),
        "divisions": list(workspace.divisions.by_name),
        "hasTimes": bool(workspace.divisions.plotted(None)),
    }


@blueprint.get("/activity")
def activity() -> Json:
    workspace = session().workspace
    panels = workspace.activity(session().recent_ranking(), distinct=bool(number("distinct")))
    return {"panels": panels, "notes": workspace.divisions.time_notes(None)}


@blueprint.get("/counts.csv")
def counts_file() -> flask.Response:
    return csv_file("counts.csv", _counts(session().workspace.ranking()))
