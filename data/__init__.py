"""Suites, published figures and checksums."""
