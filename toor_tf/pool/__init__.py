"""What is known of each pool image: the bank, the detectors and the transferability."""
