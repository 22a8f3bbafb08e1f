"""Pretrained networks as encoders: from images to one row of features each."""
