"""Former names, until their last users have switched."""

from toor_tf.inputs.files.read_log import ReadLog as Account

__all__ = ["Account"]
