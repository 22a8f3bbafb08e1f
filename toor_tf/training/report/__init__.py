"""report.html, and the report_data that a run stores so that the page can be written again."""
