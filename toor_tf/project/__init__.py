"""A project: its photos, classes, answers, checks and outputs, and the page that shows them."""
