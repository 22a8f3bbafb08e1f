"""What tells known pool images from unknown ones: each is a `Detector` in a file of its own."""

from toor_tf.config.catalog import DETECTORS
from toor_tf.paper.toor.detectors.detector import Detector


def detector_class(name: str) -> type[Detector]:
    return DETECTORS[name].load(__name__)
