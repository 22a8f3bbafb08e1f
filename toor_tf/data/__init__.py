"""A task's sets of images, and the augmented tf.data streams that training draws from them."""
