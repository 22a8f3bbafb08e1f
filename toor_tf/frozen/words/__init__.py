"""Finds images by a text. A large model scores a few of them, and the features learn its scores."""
