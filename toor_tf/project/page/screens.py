"""Which images each view of the page shows, as JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.check_sets import SCREENFUL, CheckSet
from toor_tf.project.labels import Labels
from toor_tf.project.ranking import Ranking
from toor_tf.project.workspace import Workspace

_GROUP_PREVIEW = 8
_MOST_OFFERED = 10 * SCREENFUL
Json = dict[str, Any]


def cards(images: Iterable[int], labels: Labels, ranking: Ranking) -> list[Json]:
    """Each image's number, with what a person has said of it, and the ranking's verdict."""

    def card(image: int) -> Json:
        verdict = ranking.labels.name(ranking.found[image]) if image < len(ranking.found) else None
        return {
            "id": image,
            "answer": labels.name(labels.everything[image]),
            "verdict": verdict if verdict in labels.classes else labels.unknown,
        }

    return [card(int(image)) for image in images]


def _with_frames(images: Iterable[int], labels: Labels, ranking: Ranking) -> list[Json]:
    """The `cards`, of which those in a visit have the cards of all its `frames`."""
    shown = cards(images, labels, ranking)
    for card in shown:
        if len(frames := ranking.frames_with(card["id"])) > 1:
            card["frames"] = cards(frames, labels, ranking)
    return shown


def _screenful(images: np.ndarray, start: int, labels: Labels, ranking: Ranking) -> Json:
    start = max(0, start if start < len(images) else len(images) - SCREENFUL)
    shown = cards(images[start : start + SCREENFUL], labels, ranking)
    return {"images": shown, "start": start, "total": len(images)}


def suggestions(labels: Labels, ranking: Ranking, count: int) -> Json:
    """The ranking may be behind the answers, so those of its requests that are answered are passed over."""
    wanted = count
    while True:
        requests = ranking.requests(wanted)
        still_open = [request for request in requests if labels.pool[request.image] == NO_ANSWER][:count]
        if len(still_open) == count or len(requests) < wanted:
            break
        wanted += count
    shown = _with_frames((request.image for request in still_open), labels, ranking)
    return {"images": [card | {"reason": each.reason} for card, each in zip(shown, still_open, strict=True)]}


def of_class(labels: Labels, ranking: Ranking, name: str, stop: str, shift: int) -> Json:
    """A screenful of a class, `shift` images on from a stop.

    The stops `surest`, `cut` and `beyond` lie in the ranking of the unanswered images. `answered` lists the
    class's labeled and answered images, and `earlier` those answered unknown before the class was added.
    """
    label = labels.number_of(name)
    order = ranking.order(label)
    earlier = labels.unknown_before(label)
    unanswered = order[labels.pool[order] == NO_ANSWER]
    cut = int(np.count_nonzero(ranking.found[unanswered] == label))
    anchor = {"cut": max(0, cut - SCREENFUL // 2), "beyond": cut}.get(stop, 0)
    if stop == "answered":
        images = _answered(labels, ranking, label)
    elif stop == "earlier":
        images = order[earlier[order]]
    else:
        images = unanswered
    screen = _screenful(images, anchor + shift, labels, ranking)
    screen["images"] = [card | {"again": stop == "earlier"} for card in screen["images"]]
    num_earlier = int(np.count_nonzero(earlier & ranking.is_first_copy))
    return screen | {"anchor": anchor, "cut": cut, "earlier": num_earlier}


def _answered(labels: Labels, ranking: Ranking, label: int) -> np.ndarray:
    """The newest answers first, and the user's own labeled images last."""
    images = np.flatnonzero((labels.pool == label) & ranking.is_first_copy)
    newest_first = images[np.argsort(-labels.given_at[images], kind="stable")]
    return np.append(newest_first, len(labels.pool) + np.flatnonzero(labels.own == label))


def answered_unknown(labels: Labels, ranking: Ranking, shift: int) -> Json:
    return _screenful(_answered(labels, ranking, UNKNOWN), shift, labels, ranking)


def _open_members(labels: Labels, ranking: Ranking, group: int) -> np.ndarray:
    """Images that were answered unknown stay in their group, since it may yet be named."""
    members = ranking.groups.get(group, np.zeros(0, int))
    return members[labels.pool[members] < 0]


def groups(labels: Labels, ranking: Ranking) -> Json:
    listed = []
    for group in ranking.groups:
        if len(members := _open_members(labels, ranking, group)):
            listed.append({"id": group, "size": len(members), "images": members[:_GROUP_PREVIEW].tolist()})
    return {"groups": listed}


def of_group(labels: Labels, ranking: Ranking, group: int, shift: int) -> Json:
    return _screenful(_open_members(labels, ranking, group), shift, labels, ranking)


def _may_be(labels: Labels, target: str) -> np.ndarray:
    """Which pool images may yet be of the `target`, or without one, of a new class."""
    if not target:
        return labels.pool < 0
    return (labels.pool == NO_ANSWER) | labels.unknown_before(labels.number_of(target))


def _offered(images: np.ndarray, target: str, shift: int, labels: Labels, ranking: Ranking) -> Json:
    screen = _screenful(images[:_MOST_OFFERED], shift, labels, ranking)
    for card in screen["images"]:
        card["again"] = bool(target) and card["answer"] == labels.unknown
    return screen


def searched(labels: Labels, ranking: Ranking, order: np.ndarray, target: str, shift: int) -> Json:
    return _offered(order[_may_be(labels, target)[order]], target, shift, labels, ranking)


def similar(workspace: Workspace, ranking: Ranking, image: int, target: str, shift: int) -> Json:
    """The image itself, ticked, and then the nearest that may yet be of the `target`, or of a new class."""
    labels = workspace.answers.labels
    is_open = _may_be(labels, target)
    is_offered = (
        not target
        or labels.everything[image] == labels.number_of(target)
        or (image < len(is_open) and is_open[image])
    )
    nearest = workspace.similar(image, _MOST_OFFERED + labels.num_answers)
    images = np.append(np.array([image] if is_offered else [], int), nearest[is_open[nearest]])
    screen = _offered(images, target, shift, labels, ranking)
    for card in screen["images"]:
        card["ticked"] = card["id"] == image
    return screen


def checks(present: CheckSet, labels: Labels, ranking: Ranking) -> Json:
    shown = present.screenful(ranking.found, ranking.solution.membership) if ranking.solution else ()
    progress = {"lookedAt": present.num_closed, "leftInSet": len(present.images)}
    return {"images": cards(shown, labels, ranking)} | progress


def doubts(workspace: Workspace, ranking: Ranking) -> Json:
    listed = workspace.open_doubts(ranking)
    shown = _with_frames((doubt.image for doubt in listed), workspace.answers.labels, ranking)
    names = (ranking.labels.name(doubt.suggestion) for doubt in listed)
    return {"images": [card | {"suggestion": name} for card, name in zip(shown, names, strict=True)]}


def details(workspace: Workspace, ranking: Ranking, image: int) -> Json:
    in_pool, copies = image < workspace.catalogue.pool_size, workspace.index.copies
    return cards([image], workspace.answers.labels, ranking)[0] | {
        "path": workspace.catalogue.location(image),
        "labeled": not in_pool,
        "copies": int(np.count_nonzero(copies == copies[image])) - 1 if in_pool else 0,
    }
