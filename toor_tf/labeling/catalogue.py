"""A project's images by number: first the pool's, and then the user's own labeled ones."""

import os
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.answer_matching import AnswerLocator, ImageIndex
from toor_tf.inputs.task import TrainingData


class Catalogue:
    def __init__(self, data: TrainingData) -> None:
        """`data` is the task before any answers."""
        self.data, self.pool_size = data, len(data.pool)
        self.index = ImageIndex(
            {"labeled": data.labeled.images, "validation": data.validation.images, "unlabeled": data.pool}
        )

    def __len__(self) -> int:
        return self.pool_size + len(self.data.labeled)

    def place(self, image: int) -> tuple[ImageSet, int]:
        """The set that holds the image, and its row there."""
        if image < self.pool_size:
            return self.data.pool, image
        return self.data.labeled.images, image - self.pool_size

    def location(self, image: int) -> str:
        """The image's absolute path, or its name if it is no file."""
        images, row = self.place(image)
        return images.locations[row]

    def number_of(self, path: str | os.PathLike[str]) -> int:
        """Finds an image by its path, or by its name in pool.csv."""
        if not isinstance(path, str | os.PathLike):
            raise ToorError(f"{path!r} is no path. Name an image by its path, as `suggest` gives it.")
        written = os.fspath(path)
        places = self.index.by_path.get(written) or AnswerLocator(Path(), self.index).places(written)
        offsets = {"unlabeled": 0, "labeled": self.pool_size}
        if numbers := [offsets[part] + row for part, row in places if part in offsets]:
            return min(numbers)
        raise ToorError(
            f"{written} is no single image of this project. Name an image by its path, as `suggest` gives it."
        )
