import numpy as np

from toor_tf.frozen.solver.decision import Verdicts
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet
from toor_tf.serving.scoring import ExportEmbeddings
from toor_tf.training.export_scores import scored_by_embeddings


class Logistic:
    """Its one-column embedding is the log odds of the second class."""

    def decide(self, rows):
        second = 1 / (1 + np.exp(-rows[:, 0]))
        return Verdicts(np.stack([1 - second, second], 1), second)


def test_the_export_decides_every_call_that_rounding_turned_and_is_asked_once(tmp_path):
    random, asked = np.random.default_rng(0), []
    pixels = random.integers(0, 256, (400, 8, 8, 3), np.uint8)

    def exactly(batch):
        asked.append(len(batch))
        return (batch[:, 0, 0, :1] - 127.5) / 16

    exact = (pixels[:, 0, 0, :1] - 127.5) / 16
    rounded, labels = exact + random.normal(0, 0.2, exact.shape), (exact[:, 0] > 0).astype(int)
    assert np.any((rounded[:, 0] > 0) != labels)
    labeled = LabeledSet(ImageSet.from_pixels(pixels, [""] * 400), labels)
    export = ExportEmbeddings("k", tmp_path, exactly)
    for most in (100, 0):
        asked.clear()
        assert scored_by_embeddings("ab", labeled, Logistic(), rounded, export).accuracy == 1
        assert sum(asked) <= most
