"""Runs benchmarks, single problems and backtests on the workers; imports and verifies results."""
