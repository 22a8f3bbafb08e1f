"""Goes once its names are imported from scores.py."""

from toor_tf.serving.scores import accuracy_interval as accuracy_interval
from toor_tf.serving.scores import accuracy_text as accuracy_text
