"""The labeling page: its server, the JSON that it exchanges, and its files in `static`."""
