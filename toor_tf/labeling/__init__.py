"""The live loop: one answers file, the ranking that follows from it, checks, and the page that shows them."""
