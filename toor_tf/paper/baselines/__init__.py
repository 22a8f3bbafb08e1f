"""The open-set methods that TOOR is compared with."""
