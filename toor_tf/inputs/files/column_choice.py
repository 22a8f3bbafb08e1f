"""Former names, until their last users have switched."""

from toor_tf.inputs.files.read_options import ColumnChoice

__all__ = ["ColumnChoice"]
