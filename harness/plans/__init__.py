"""What to run: suites, and the trials that follow from them."""
