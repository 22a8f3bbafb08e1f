"""Former names, until their last users have switched."""

from toor_tf.inputs.files.listing import rows_for, sorted_into_parts

__all__ = ["rows_for", "sorted_into_parts"]
