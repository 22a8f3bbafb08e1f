"""Grids of runs: reading a pipeline file, training its runs, and tabulating them."""
