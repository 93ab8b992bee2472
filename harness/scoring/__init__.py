"""Computes measures, ranks and significance tests from stored trials."""
