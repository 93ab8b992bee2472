"""Each market's means and covariance, so that others can verify a database."""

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
