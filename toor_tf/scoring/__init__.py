"""Scores and cuts as pure functions: the paper's formulas, Otsu's rule and the unknown share."""
