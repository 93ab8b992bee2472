"""Generated markets and independent answers for the tests."""
