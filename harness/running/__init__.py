"""Suites, worker processes and the clock."""
