"""Settings: what they are, their defaults and their checks. Nothing here imports TensorFlow."""
