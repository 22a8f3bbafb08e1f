"""The driver: takes a method through its steps, on whatever hardware, to a finished run folder."""
