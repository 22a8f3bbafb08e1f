"""One of the processes of test_sharing.py. Its arguments: the backbone, the pixels and its own folder."""

import sys

import numpy as np
import tensorflow as tf

from toor_tf.frozen.embedding import embed as embedding
from toor_tf.frozen.embedding import runner
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.spec import EncoderSpec


class CountingRunner(runner.Runner):
    def features(self, read, places):
        print(len(places))
        return super().features(read, places)


if __name__ == "__main__":
    strategy = tf.distribute.MultiWorkerMirroredStrategy()
    backbone, pixels, home = sys.argv[1], np.load(sys.argv[2]), sys.argv[3]
    embedding.Runner = CountingRunner
    sets, spec = (
        {"pool": ImageSet.from_pixels(pixels, [""] * len(pixels))},
        EncoderSpec(backbone, None, 8, 8, "float32"),
    )
    np.save(f"{home}/result.npy", embedding.embed(sets, spec, cache_dir=home, strategy=strategy)["pool"])
