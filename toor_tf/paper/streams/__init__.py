"""The tf.data streams of labeled and unlabeled batches, with their augmentation."""
