"""Turns images into pretrained features once, and keeps them."""
