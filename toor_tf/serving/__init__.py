"""Exporting a classifier, and using the export."""
