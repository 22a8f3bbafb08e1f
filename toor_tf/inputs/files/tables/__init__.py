"""Manifests: from a table in any format to the image, the label and the rest that each row gives."""
