"""Benchmarks to track, and the count of evaluations at each incumbent."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("fb_markets", sa.Column("benchmark", sa.Text()))
    op.add_column("fb_incumbents", sa.Column("evaluations", sa.BigInteger()))
