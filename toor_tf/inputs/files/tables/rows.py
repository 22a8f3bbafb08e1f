"""Former names, until their last users have switched."""

from toor_tf.inputs.files.tables.table import DELIMITERS, read_rows

__all__ = ["DELIMITERS", "read_rows"]
