"""Benchmarks to track, mandates, and the count of evaluations at each incumbent."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("fb_markets", sa.Column("benchmark", sa.Text()))
    op.add_column("fb_incumbents", sa.Column("evaluations", sa.BigInteger()))
    op.add_column("fb_problems", sa.Column("mandate", sa.JSON(none_as_null=True)))
    for table in ("fb_trials", "fb_alternatives"):
        op.add_column(table, sa.Column("cost", sa.Double()))
        op.add_column(table, sa.Column("turnover", sa.Double()))
