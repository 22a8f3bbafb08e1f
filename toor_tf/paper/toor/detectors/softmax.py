"""The paper's detector: an image is known if the network stays confident of its class (Eq. 3 to 5)."""

import numpy as np

from toor_tf.paper.toor.detectors.detector import Detector, PoolScores


class SoftmaxDetector(Detector):
    def read(self, confidence: np.ndarray) -> PoolScores:
        return PoolScores(confidence, self.uncalibrated_cut(confidence))
