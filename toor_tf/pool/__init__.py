"""What is known of each pool image: the bank, the log of visits that feeds it, and its callback."""
