"""Former names, until their last users have switched."""

from toor_tf.inputs.files.tables.table import Table as Layout

__all__ = ["Layout"]
