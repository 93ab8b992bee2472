"""Each market's means and covariance, so that others can verify a database; and whole frontiers."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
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
