"""A fully labeled data set, and the class-mismatched task that is cut from it."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.data.task import LabeledSet, Task, TrainingData
from toor_tf.errors import ToorError, suggestion
from toor_tf.images.image_set import ImageSet
from toor_tf.sources.split import draw_pool, hold_out, largest_pool, split_known


@dataclasses.dataclass(frozen=True)
class Corpus:
    """The labels of one split of a data set. Pixels are read only for the images that are chosen."""

    class_names: Sequence[str]
    labels: np.ndarray
    read: Callable[[np.ndarray], ImageSet]

    def subset(self, indices: np.ndarray) -> "Corpus":
        return Corpus(self.class_names, self.labels[indices], lambda chosen: self.read(indices[chosen]))

    def read_parts(self, *parts: np.ndarray) -> list[ImageSet]:
        """Several sets of images, in one pass over the files."""
        images = self.read(np.concatenate(parts))
        ends = np.cumsum([len(part) for part in parts])
        return [images.subset(rows) for rows in np.split(np.arange(len(images)), ends[:-1])]

    def split_off_test(self, share: float) -> tuple["Corpus", "Corpus"]:
        """For a data set without a test split. The test images are the same for every seed."""
        kept, held = hold_out(self.labels, seed=0, share=share)
        return self.subset(kept), self.subset(held)

    def labels_among(self, classes: Sequence[str]) -> np.ndarray:
        """Each image's index in `classes`, or -1."""
        for name in classes:
            if name not in self.class_names:
                listed = ", ".join(self.class_names[:20]) + (", ..." if len(self.class_names) > 20 else "")
                raise ToorError(
                    f"--known_classes names {name!r}, which the data set lacks."
                    f"{suggestion(name, self.class_names)} Its classes are: {listed}."
                )
        lookup = np.array([classes.index(name) if name in classes else -1 for name in self.class_names])
        return lookup[self.labels]


def _with_split_defaults(settings: Settings, train: Corpus) -> Settings:
    """For a data set that has no defaults of its own: the paper's proportions, as far as they fit."""
    names = train.class_names
    settings = settings.with_defaults(known_classes=tuple(names[: max(2, round(0.6 * len(names)))]))
    labels = train.labels_among(settings.known_classes)
    counts = np.bincount(labels[labels >= 0], minlength=len(settings.known_classes))
    return settings.with_defaults(
        labels_per_class=int(np.clip(counts.min() // 4, 1, 100)),
        num_validation=int(np.clip(counts.sum() // 10, 1, 5000)),
    )


def cut_task(
    settings: Settings, train: Corpus, test: Corpus, pool: Corpus | None = None
) -> tuple[Task, Settings]:
    """The task, and the settings with its split filled in.

    The pool is what `train` has left, unless `pool` is given.
    """
    settings = _with_split_defaults(settings, train)
    classes = settings.known_classes
    labels = train.labels_among(classes)
    split = split_known(labels, classes, settings.labels_per_class, settings.num_validation, settings.seed)
    pool_labels = labels if pool is None else pool.labels_among(classes)
    known = split.rest if pool is None else np.flatnonzero(pool_labels >= 0)
    unknown = np.flatnonzero(pool_labels < 0)
    fitting = largest_pool(len(known), len(unknown), settings.zeta)
    settings = settings.with_defaults(num_unlabeled=int(np.clip(fitting, 1, 20_000)))
    drawn = draw_pool(known, unknown, settings.num_unlabeled, settings.zeta, settings.seed)

    if pool is None:
        pool = train
        labeled, validation, unlabeled = train.read_parts(split.labeled, split.validation, drawn)
    else:
        (labeled, validation), unlabeled = train.read_parts(split.labeled, split.validation), pool.read(drawn)
    training = TrainingData(
        classes,
        LabeledSet(labeled, labels[split.labeled]),
        unlabeled,
        LabeledSet(validation, labels[split.validation]),
    )
    test_labels = test.labels_among(classes)
    test_set = LabeledSet(test.read(np.flatnonzero(test_labels >= 0)), test_labels[test_labels >= 0])
    truth = [pool.class_names[label] for label in pool.labels[drawn]]
    return Task(training, test_set or None, truth), settings
