"""The page's pictures of groups, doubtful labels and nearest matches, as JSON of a bounded size."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import TrainingData, unknown_word
from toor_tf.project.review import Review
from toor_tf.training.report.formatting import readable
from toor_tf.training.report.thumbnails import data_uri, large_picture, thumbnail

ReviewPictures = dict[str, Any]  # Earlier releases stored these keys too, all but `matches`.
Enlarge = Callable[[ImageSet], Iterable[np.ndarray]]  # Each image, as sharp as it can be had.

_MAX_DOUBTS, _MAX_GROUPS, _MAX_MATCHED = 24, 24, 12
_TYPICAL = 6  # Pictures of a group's most typical images. As many more are spread over the others.
_MATCHES_SHOWN = 4
# Bytes of the page for each list, which ends where they are used up.
_BUDGETS = {"doubts": 700_000, "groups": 1_200_000, "matches": 500_000}


def _weight(entry: Any) -> int:
    """No less than what it takes in the page, where five characters are escaped."""
    text = json.dumps(entry)
    return len(text) + 5 * sum(map(text.count, "<>&'\""))


def _within(left: int, entries: Iterable[Any]) -> list[Any]:
    """The first entries, as far as they fit in `left` bytes."""
    kept = []
    for entry in entries:
        if (left := left - _weight(entry)) < 0:
            break
        kept.append(entry)
    return kept


def _thumbnails(images: ImageSet, picks: Sequence[int] | np.ndarray) -> list[dict[str, str]]:
    shown = images.subset(np.array(picks, int))
    return [
        {"picture": data_uri(thumbnail(image)), "name": readable(name)}
        for image, name in zip(shown.previews(), shown.names, strict=True)
    ]


def _groups(pool: ImageSet, groups: Sequence[np.ndarray]) -> Iterator[dict[str, Any]]:
    for members in groups[:_MAX_GROUPS]:
        others = members[_TYPICAL:]
        count = min(_TYPICAL, len(others))
        spread = others[(2 * np.arange(count) + 1) * len(others) // (2 * max(count, 1))]
        yield {
            "size": len(members),
            "typical": _thumbnails(pool, members[:_TYPICAL]),
            "others": _thumbnails(pool, spread),
        }


def _doubts(data: TrainingData, review: Review, enlarge: Enlarge) -> Iterator[dict[str, Any]]:
    doubts = [each for each in review.doubts if each.doubtful][:_MAX_DOUBTS]
    shown = data.labeled.images.subset(np.array([each.image for each in doubts], int))
    for doubt, image, name in zip(doubts, enlarge(shown), shown.names, strict=True):
        yield {
            "picture": data_uri(large_picture(image)),
            "name": readable(name),
            "label": readable(data.classes[data.labeled.labels[doubt.image]]),
            "suggestion": readable(data.classes[doubt.suggestion]),
        }


def _matches(data: TrainingData, matches: np.ndarray, found: np.ndarray) -> Iterator[dict[str, Any]]:
    """The first labeled image of each class, then the second of each, and so on, shown by class."""
    labels = data.own_labeled.labels
    by_class = np.argsort(labels, kind="stable")
    place_in_class = np.arange(len(labels)) - np.searchsorted(labels[by_class], labels[by_class])
    chosen = by_class[np.sort(np.argsort(place_in_class, kind="stable")[:_MAX_MATCHED])]
    answers = [*data.classes, unknown_word(data.classes)]
    for image, own in zip(chosen, _thumbnails(data.labeled.images, chosen), strict=True):
        nearest = matches[image][matches[image] >= 0][:_MATCHES_SHOWN]
        pictures = [
            picture
            | {"answer": readable(answers[found[match]]), "agrees": bool(found[match] == labels[image])}
            for match, picture in zip(nearest, _thumbnails(data.pool, nearest), strict=True)
        ]
        yield own | {"label": readable(data.classes[labels[image]]), "nearest": pictures}


def review_pictures(
    data: TrainingData,
    review: Review,
    enlarge: Enlarge,
    matches: np.ndarray | None = None,
    found: np.ndarray | None = None,
) -> ReviewPictures:
    """Gathers the pictures, and the counts that stand beside them.

    Args:
        data: The images.
        review: The groups and the doubts.
        enlarge: Reads the doubtful images at a size that they can be judged by.
        matches: For each of the user's own labeled images, its nearest pool images, if they are known.
        found: Each pool image's class, or -1 for none. It is needed with `matches`.
    """
    lists = {
        "doubts": _doubts(data, review, enlarge),
        "groups": _groups(data.pool, review.groups),
        "matches": () if matches is None or found is None else _matches(data, matches, found),
    }
    return {name: _within(_BUDGETS[name], entries) for name, entries in lists.items()} | {
        "num_ranked": len(review.doubts),
        "num_unjudged": sum(each.score == 0 for each in review.doubts),
        "num_doubtful": sum(each.doubtful for each in review.doubts),
        "num_groups": len(review.groups),
    }
