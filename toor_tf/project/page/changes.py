"""The requests that change the project.

Each says what the page showed, and is carried out only where the project still agrees with that. So a tab
that is out of date can't overwrite what another has saved.
"""

from collections.abc import Iterable
from types import NoneType

import flask

from toor_tf.errors import ToorError
from toor_tf.project.labels import Labels
from toor_tf.project.page.exchange import changed, checked_image, field, session
from toor_tf.project.page.screens import Json

blueprint = flask.Blueprint("changes", __name__)


def _answer_of(image: int, labels: Labels) -> str | None:
    return labels.name(labels.everything[image])


def _conflicts(images: Iterable[int], labels: Labels) -> list[Json]:
    return [{"id": image, "answer": _answer_of(image, labels)} for image in images]


def _skipped_checks() -> list[int]:
    """A screenful's skips are saved with its answers, and undone with them."""
    images = field("skipped", list) if "skipped" in flask.request.get_json() else []
    if any(checked_image(image) >= session().workspace.catalogue.pool_size for image in images):
        flask.abort(400, "Only pool images are checked.")
    return images


@blueprint.post("/answers")
def answer() -> Json:
    """Only the names in `new` may add a class, lest a tab that is out of date bring a renamed one back."""
    answers, rows, new = session().workspace.answers, field("answers", list), field("new", list)
    if not all(isinstance(row, list) and len(row) == 3 and isinstance(row[1], str) for row in rows):
        flask.abort(400, "Each answer is an image's number, a name, and the answer that it replaces.")
    given, skipped = {checked_image(image): name for image, name, _ in rows}, _skipped_checks()
    with answers.locked() as labels:
        if gone := [
            name for name in given.values() if name not in (*labels.all_classes, labels.unknown, *new)
        ]:
            raise ToorError(
                f"Not saved: {gone[0]!r} is no class any more. It was renamed or merged elsewhere."
            )
        taken = {image: name for image, name, was in rows if _answer_of(image, labels) == was}
        change = answers.answer(taken, new=new) if taken else None
    session().workspace.checking.set_skipped(skipped, True)
    refused = (image for image in given if image not in taken and _answer_of(image, labels) != given[image])
    return changed(change=change, saved=len(taken), conflicts=_conflicts(refused, labels))


@blueprint.post("/undo")
def undo() -> Json:
    """The `change` is null if it saved no answer."""
    workspace, change, skipped = session().workspace, field("change", int, NoneType), _skipped_checks()
    undone = 0 if change is None else workspace.answers.undo(change)
    workspace.checking.set_skipped(skipped, False)
    return changed(undone=undone)


@blueprint.post("/rename")
def rename() -> Json:
    workspace, old, new = session().workspace, field("old", str), field("new", str)
    with workspace.answers.locked() as labels:
        if field("merge", bool) != (new in (*labels.all_classes, labels.unknown)):
            raise ToorError(f"Not saved: {new!r} has been added or renamed elsewhere. Try again.")
        change = workspace.rename(old, new)
    return changed(change=change)


@blueprint.post("/classes/add")
def add_class() -> Json:
    """Unless it `stays`, it only gets a key for the answers that are about to be given."""
    answers, name = session().workspace.answers, field("name", str)
    if field("stays", bool):
        answers.add_classes([name], is_meant=True)
    return changed(number=answers.reserve_key(name))


@blueprint.post("/classes/remove")
def remove_class() -> Json:
    session().workspace.answers.release_key(field("name", str))
    return changed()


@blueprint.post("/keep")
def keep() -> Json:
    workspace, image, kept = session().workspace, checked_image(field("image", int)), field("kept", bool)
    with workspace.answers.locked() as labels:
        is_refused = kept and _answer_of(image, labels) != field("was", str, NoneType)
        if not is_refused:
            workspace.set_kept(image, kept)
    return changed(conflicts=_conflicts([image] if is_refused else [], labels))


@blueprint.post("/checks/begin")
def begin_checks() -> Json:
    """Draws checks where there are none, or anew if `afresh` asks for that."""
    workspace, afresh = session().workspace, field("afresh", bool)
    if workspace.needs_draw(afresh):
        workspace.begin_checks(session().current_ranking(), afresh)
    return changed()
