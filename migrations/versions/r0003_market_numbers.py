"""Markets' numbers, so that others can verify a database; whole frontiers; held-out dates; lots."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("risk", "held_out"):
        op.add_column("fb_markets", sa.Column(name, sa.Text()))
    for name in ("cash", "held_out_cash"):
        op.add_column("fb_markets", sa.Column(name, sa.LargeBinary()))
    op.add_column("fb_problems", sa.Column("lots", sa.JSON(none_as_null=True)))
    op.add_column("fb_problems", sa.Column("max_cash", sa.Double()))
    for name in ("test_risk", "test_return"):
        op.add_column("fb_trials", sa.Column(name, sa.Double()))
    op.create_table(
        "fb_market_numbers",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_fb_market_numbers"),
    )
    op.create_table(
        "fb_fronts",
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("attained", sa.Double(), nullable=False),
        sa.Column("points", sa.JSON(), nullable=False),
        sa.Column("curve", sa.JSON(), nullable=False),
        sa.Column("portfolios", sa.JSON(), nullable=False),
        sa.Column("segments", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["trial_id"], ["fb_trials.id"], name="fk_fb_fronts_trial_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("trial_id", name="pk_fb_fronts"),
    )
