"""Writing files whole, with a format version, and with users' text kept as text."""
