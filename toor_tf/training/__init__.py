"""The one training loop, and what runs beside it."""
