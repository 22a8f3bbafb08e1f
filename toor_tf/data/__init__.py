"""From a data set or folders to a split, and from there to tf.data streams."""
