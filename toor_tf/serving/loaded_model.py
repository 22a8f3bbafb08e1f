"""Goes once its name is imported from served_model.py."""

from toor_tf.serving.served_model import LoadedModel as LoadedModel
