"""Alembic revisions of the results database."""
