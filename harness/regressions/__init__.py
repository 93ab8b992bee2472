"""Finds regressions by comparing a run with its baseline, allowing for noise in timing."""
