"""The paper's Eq. 2 to 12, as pure functions. D is the discriminator, and F the feature extractor."""

import tensorflow as tf


def scaled_softmax(logits: tf.Tensor, temperature: float) -> tf.Tensor:
    """Eq. 2: the prediction S, at the temperature tau."""
    return tf.nn.softmax(logits / temperature)


def softmax_score(prediction: tf.Tensor) -> tf.Tensor:
    """Eq. 3: the largest class probability."""
    return tf.reduce_max(prediction, -1)


def assemble(previous: tf.Tensor, current: tf.Tensor, momentum: tf.Tensor | float) -> tf.Tensor:
    """Eq. 4: S-hat, the prediction assembled over an image's visits. `momentum` is eta."""
    return tf.cast(momentum, tf.float32) * previous + tf.cast(1 - momentum, tf.float32) * current


def is_in_distribution(score: tf.Tensor, threshold: tf.Tensor | float) -> tf.Tensor:
    """Eq. 5: 1.0 (ID) where the score exceeds the threshold delta, else 0.0 (OOD)."""
    return tf.cast(score > threshold, tf.float32)


def adversarial_loss(
    logits: tf.Tensor,
    inside: tf.Tensor,
    weights: tf.Tensor,
    inside_count: tf.Tensor,
    outside_count: tf.Tensor,
) -> tf.Tensor:
    """Eq. 6, negated: the cross-entropy that D lowers and F raises.

    `inside` marks D's own side, which in Eq. 6 is the labeled and the ID images, and `weights` apply to
    the other side. The counts are over all replicas; an empty side adds 0.
    """
    inside_loss = tf.reduce_sum(inside * tf.nn.softplus(-logits))
    outside_loss = tf.reduce_sum((1 - inside) * tf.stop_gradient(weights) * tf.nn.softplus(logits))
    return tf.math.divide_no_nan(inside_loss, inside_count) + tf.math.divide_no_nan(
        outside_loss, outside_count
    )


def pool_weights(inside: tf.Tensor, transferability: tf.Tensor, cut: float) -> tf.Tensor:
    """Each pool image's weight against the labeled images, as in the authors' code.

    An ID image weighs 1, an OOD image its w, and one whose w is under the `cut` nothing.
    """
    return inside + (1 - inside) * tf.where(transferability >= cut, transferability, 0.0)


def domain_similarity(logits: tf.Tensor) -> tf.Tensor:
    """Eq. 7 and 8: D's probability that an image is labeled or ID. Normalised, it is w_d."""
    return tf.sigmoid(logits)


def normalized(scores: tf.Tensor) -> tf.Tensor:
    """Eq. 9 and 11: the scores over their mean in the whole pool. If all are 0, all become 1."""
    mean = tf.reduce_mean(scores)
    return tf.where(mean > 0, tf.math.divide_no_nan(scores, mean), 1.0)


def class_tendency(prediction: tf.Tensor) -> tf.Tensor:
    """Eq. 10: the margin between the two likeliest classes. Normalised, it is w_c."""
    padded = tf.concat([prediction, tf.zeros_like(prediction[..., :1])], -1)  # A lone class leads over 0.
    top = tf.math.top_k(padded, 2).values
    return top[..., 0] - top[..., 1]


def _variance(scores: tf.Tensor, mask: tf.Tensor) -> tf.Tensor:
    share = tf.math.divide_no_nan(mask, tf.reduce_sum(mask))
    return tf.reduce_sum(share * tf.square(scores - tf.reduce_sum(share * scores)))


def transferability(domain_score: tf.Tensor, class_score: tf.Tensor, outside: tf.Tensor) -> tf.Tensor:
    """Eq. 12: w, the mean of w_d and w_c weighted by their variances over the OOD images, `outside`."""
    domain_variance, class_variance = _variance(domain_score, outside), _variance(class_score, outside)
    total = domain_variance + class_variance
    # Equal weights if both variances are 0.
    domain_share = tf.where(total > 1e-12, tf.math.divide_no_nan(domain_variance, total), 0.5)
    return domain_share * domain_score + (1 - domain_share) * class_score
