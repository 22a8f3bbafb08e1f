"""From rows of features, labels and answers to one decision function. It imports no TensorFlow."""
