"""Turns off tf.data's tuning of a stream's buffers."""

import tensorflow as tf


def with_fixed_buffers(stream: tf.data.Dataset) -> tf.data.Dataset:
    """The stream, with only the buffers that it asks for.

    Left to itself, tf.data grows buffers until memory runs short. Its tuner also sleeps for longer and
    longer between its rounds, and the end of `fit` often has to wait until it wakes.
    """
    options = tf.data.Options()
    options.autotune.enabled = False
    options.experimental_optimization.inject_prefetch = False
    return stream.with_options(options)
