"""From uint8 pixels to a network's input."""

import numpy as np
import tensorflow as tf

from toor_tf.inputs.images.image_set import ImageSet

CONTRAST_NORM = 55.0  # Each image's L2 norm, as in the protocol of Oliver et al. (2018).
ZCA_REGULARIZER = 0.1  # Added to the covariance's diagonal, as there.
_MOST_FITTED = 50_000  # Images of each set that ZCA is fitted to. More change the whitening little.


def contrast_normalize(flat: tf.Tensor) -> tf.Tensor:
    """Gives each row mean 0 and L2 norm 55. A flat image stays all zero."""
    centred = flat - tf.reduce_mean(flat, 1, keepdims=True)
    norm = tf.norm(centred, axis=1, keepdims=True)
    return centred * tf.where(norm > 1e-3, CONTRAST_NORM / tf.maximum(norm, 1e-3), 0.0)


class Normalizer(tf.Module):
    """Scales pixels to [-1, 1], or normalises their contrast and whitens them by ZCA."""

    def __init__(self, kind: str, image_size: int) -> None:
        super().__init__()
        self.whitens = kind == "zca"
        if self.whitens:
            length = 3 * image_size**2
            self.mean = tf.Variable(tf.zeros([length]), trainable=False)
            self.matrix = tf.Variable(tf.eye(length), trainable=False)

    def fit(self, *training_sets: ImageSet) -> None:
        if not self.whitens:
            return
        count, total, products = 0, np.zeros(self.mean.shape), np.zeros(self.matrix.shape)
        for images in training_sets:
            sample = images.subset(np.arange(0, len(images), len(images) // _MOST_FITTED + 1))
            for pixels in sample.batches(1000):
                flat = contrast_normalize(tf.reshape(tf.cast(pixels, tf.float32) / 255, [len(pixels), -1]))
                count += len(pixels)
                total += flat.numpy().sum(0)
                products += tf.matmul(flat, flat, transpose_a=True).numpy()
        mean = total / count
        covariance = products / count - np.outer(mean, mean)
        spectrum, basis = np.linalg.eigh(covariance + ZCA_REGULARIZER * np.eye(len(mean)))
        self.mean.assign(mean.astype(np.float32))
        self.matrix.assign(((basis / np.sqrt(spectrum + 1e-10)) @ basis.T).astype(np.float32))

    def __call__(self, images: tf.Tensor) -> tf.Tensor:
        """`images` is uint8, or float32 from 0 to 1."""
        if images.dtype == tf.uint8:
            images = tf.cast(images, tf.float32) / 255
        if not self.whitens:
            return 2 * images - 1
        flat = contrast_normalize(tf.reshape(images, [-1, self.mean.shape[0]]))
        return tf.reshape((flat - self.mean) @ self.matrix, [-1, *images.shape[1:]])
