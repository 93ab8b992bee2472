"""Comparing one run with another, on a noisy machine."""
