"""report.html, and the evidence that a run stores so that the page can be written again."""
