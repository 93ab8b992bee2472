"""Verifies what a solver reported, and turns it into the outcome of a trial."""
