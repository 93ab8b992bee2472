"""Benchmarks to track."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("fb_markets", sa.Column("benchmark", sa.Text()))
