"""Goes once its name is imported from model_parts.py."""

from toor_tf.serving.model_parts import Answered as Answered
