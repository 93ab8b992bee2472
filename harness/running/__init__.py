"""Putting plans and questions to the workers, and runs into the store."""
