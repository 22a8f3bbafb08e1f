"""The former names of `read_log`, until its last users have switched."""

from toor_tf.inputs.files.read_log import ReadLog as Account
from toor_tf.inputs.files.read_log import some

__all__ = ["Account", "some"]
