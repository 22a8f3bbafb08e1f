"""The feature extractors, the classifier and the discriminator."""
