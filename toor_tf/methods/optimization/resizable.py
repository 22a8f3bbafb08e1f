"""A layer whose state has a size that only the stream, or a saved model, can tell."""

from typing import Any

import keras


class Resizable(keras.layers.Layer):
    """Its weights are attributes of the names that they have, and none of them is trainable."""

    def resize(self, *shapes: tuple[int, ...]) -> None:
        """Replaces all weights by zeros of these shapes, unless they have them already."""
        if list(shapes) == [tuple(weight.shape) for weight in self.weights]:
            return
        for weight, shape in zip(self.weights, shapes, strict=True):
            delattr(self, weight.name)
            fresh = self.add_weight(shape, "zeros", weight.dtype, trainable=False, name=weight.name)
            setattr(self, weight.name, fresh)

    def load_own_variables(self, store: Any) -> None:
        self.resize(*(tuple(store[str(place)].shape) for place in range(len(self.weights))))
        super().load_own_variables(store)
