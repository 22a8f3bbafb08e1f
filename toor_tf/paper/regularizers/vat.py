"""Virtual adversarial training (Miyato et al., 2018): keep the prediction under the worst perturbation."""

import tensorflow as tf

from toor_tf.networks.classifier import Classifier
from toor_tf.paper.regularizers.regularizer import FirstPass, Penalty, Regularizer
from toor_tf.paper.streams.batches import first_views

# Deviation, per input value, of the power iteration's random start. The usual norm, 1e-6, is rounded away.
PROBE_SIZE = 0.02


def divergence(target_logits: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
    """KL(target || prediction), the direction of the VAT paper, with a constant target."""
    target = tf.stop_gradient(tf.nn.log_softmax(target_logits))
    return tf.reduce_sum(tf.exp(target) * (target - tf.nn.log_softmax(logits)), 1)


def adversarial_direction(
    classifier: Classifier, images: tf.Tensor, logits: tf.Tensor, seed: tf.Tensor
) -> tf.Tensor:
    """A unit vector per image, by one power iteration."""
    probe = tf.random.stateless_normal(images.shape, seed, stddev=PROBE_SIZE)
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(probe)
        change = divergence(logits, classifier.frozen(images + probe).logits)
    # Only the direction matters. Scaling up keeps a float16 gradient from underflowing.
    gradient = tape.gradient(change, probe, output_gradients=tf.fill(change.shape, 256.0))
    gradient = tf.where(tf.math.is_finite(gradient), gradient, 0.0)
    return tf.stop_gradient(
        tf.math.l2_normalize(gradient, list(range(1, gradient.shape.rank)), epsilon=1e-30)
    )


class Vat(Regularizer):
    def penalty(self, first: FirstPass) -> Penalty:
        images = first_views(first.batch)
        direction = adversarial_direction(first.classifier, images, first.logits, first.seed + 100)
        perturbed = first.classifier.frozen(images + self.options.vat_norm * direction).logits
        return Penalty(divergence(first.logits, perturbed))
