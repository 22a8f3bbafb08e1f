import numpy as np
from PIL import Image

from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.training.report.thumbnails import sharpest


def test_small_images_are_read_again_from_the_files_that_are_still_there(tmp_path):
    Image.new("RGB", (100, 100), "red").save(tmp_path / "here.png")
    paths = [str(tmp_path / name) for name in ("here.png", "gone.png")]
    images = ImageSet(np.zeros((2, 8, 8, 3), np.uint8), np.arange(2), paths, paths=paths)
    here, gone = sharpest(images, DEFAULT_RULES)
    assert (here.shape, here[0, 0].tolist(), gone.shape) == ((100, 100, 3), [255, 0, 0], (8, 8, 3))
