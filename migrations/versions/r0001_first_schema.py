"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "fb_configurations",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("solver", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("params", sa.JSON(), nullable=False),
        sa.Column("deterministic", sa.Boolean(), nullable=False),
        sa.Column("built_in", sa.Boolean(), nullable=False),
        sa.Column("source_digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_fb_configurations"),
        sa.UniqueConstraint("fingerprint", name="uq_fb_configurations_fingerprint"),
    )
    op.create_table(
        "fb_machines",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("cpu", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_fb_machines"),
        sa.UniqueConstraint("fingerprint", name="uq_fb_machines_fingerprint"),
    )
    op.create_table(
        "fb_markets",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("is_orlib", sa.Boolean(), nullable=False),
        sa.Column("assets", sa.JSON(), nullable=False),
        sa.Column("frontier", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_fb_markets"),
        sa.UniqueConstraint("fingerprint", name="uq_fb_markets_fingerprint"),
    )
    op.create_table(
        "fb_problems",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("market_digest", sa.Text(), nullable=False),
        sa.Column("cardinality", sa.Integer(), nullable=True),
        sa.Column("at_most", sa.Boolean(), nullable=False),
        sa.Column("min_weight", sa.JSON(), nullable=False),
        sa.Column("max_weight", sa.JSON(), nullable=False),
        sa.Column("form", sa.Text(), nullable=False),
        sa.Column("level", sa.Double(), nullable=True),
        sa.Column("variance_scale", sa.Double(), nullable=False),
        sa.Column("return_scale", sa.Double(), nullable=False),
        sa.Column("reachable", sa.Boolean(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_fb_problems"),
        sa.UniqueConstraint("fingerprint", name="uq_fb_problems_fingerprint"),
    )
    op.create_table(
        "fb_runs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=True),
        sa.Column("study", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("suite", sa.JSON(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("digests", sa.JSON(), nullable=False),
        sa.Column("signature", sa.Text(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("baseline_uid", sa.Text(), nullable=True),
        sa.Column("pinned", sa.Boolean(), nullable=False),
        sa.Column("planned_trials", sa.Integer(), nullable=False),
        sa.Column("jobs", sa.Integer(), nullable=False),
        sa.Column("grace", sa.Double(), nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("ended_at", sa.DateTime(), nullable=True),
        sa.Column("git_commit", sa.Text(), nullable=True),
        sa.Column("git_dirty", sa.Boolean(), nullable=True),
        sa.Column("packages", sa.JSON(), nullable=False),
        sa.Column("cpu", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("platform", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_fb_runs"),
        sa.UniqueConstraint("uid", name="uq_fb_runs_uid"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "fb_studies",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("solver", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("definition", sa.JSON(), nullable=False),
        sa.Column("winner", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("verdict", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_fb_studies"),
    )
    op.create_table(
        "fb_evidence",
        sa.Column("problem_id", sa.Integer(), nullable=False),
        sa.Column("witness", sa.Text(), nullable=False),
        sa.Column("built_in", sa.Boolean(), nullable=False),
        sa.Column("trial_id", sa.Integer(), nullable=True),
        sa.Column("objective", sa.Double(), nullable=True),
        sa.Column("variance", sa.Double(), nullable=True),
        sa.Column("bound", sa.Double(), nullable=True),
        sa.Column("infeasible", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["problem_id"], ["fb_problems.id"], name="fk_fb_evidence_problem_id"
        ),
        sa.PrimaryKeyConstraint("problem_id", "witness", name="pk_fb_evidence"),
    )
    op.create_table(
        "fb_trials",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("market_id", sa.Integer(), nullable=False),
        sa.Column("problem_id", sa.Integer(), nullable=False),
        sa.Column("configuration_id", sa.Integer(), nullable=False),
        sa.Column("machine_id", sa.Integer(), nullable=True),
        sa.Column("optuna_trial", sa.Integer(), nullable=False),
        sa.Column("point", sa.Integer(), nullable=False),
        sa.Column("seed", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("killed", sa.Boolean(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.Column("cpu_seconds", sa.Double(), nullable=True),
        sa.Column("queued_seconds", sa.Double(), nullable=True),
        sa.Column("pace", sa.Double(), nullable=True),
        sa.Column("evaluations", sa.BigInteger(), nullable=True),
        sa.Column("objective", sa.Double(), nullable=True),
        sa.Column("variance", sa.Double(), nullable=True),
        sa.Column("mean_return", sa.Double(), nullable=True),
        sa.Column("bound", sa.Double(), nullable=True),
        sa.Column("found_at", sa.Double(), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["configuration_id"], ["fb_configurations.id"], name="fk_fb_trials_configuration_id"
        ),
        sa.ForeignKeyConstraint(["machine_id"], ["fb_machines.id"], name="fk_fb_trials_machine_id"),
        sa.ForeignKeyConstraint(["market_id"], ["fb_markets.id"], name="fk_fb_trials_market_id"),
        sa.ForeignKeyConstraint(["problem_id"], ["fb_problems.id"], name="fk_fb_trials_problem_id"),
        sa.ForeignKeyConstraint(
            ["run_id"], ["fb_runs.id"], name="fk_fb_trials_run_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_fb_trials"),
        sa.UniqueConstraint(
            "run_id",
            "market_id",
            "point",
            "configuration_id",
            "seed",
            "optuna_trial",
            name="uq_fb_trials_run_id",
        ),
    )
    op.create_table(
        "fb_alternatives",
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("variance", sa.Double(), nullable=False),
        sa.Column("mean_return", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["trial_id"], ["fb_trials.id"], name="fk_fb_alternatives_trial_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("trial_id", "place", name="pk_fb_alternatives"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "fb_incumbents",
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.Column("objective", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["trial_id"], ["fb_trials.id"], name="fk_fb_incumbents_trial_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("trial_id", "step", name="pk_fb_incumbents"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "fb_series",
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("numbers", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["trial_id"], ["fb_trials.id"], name="fk_fb_series_trial_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("trial_id", "name", name="pk_fb_series"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "fb_weights",
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["trial_id"], ["fb_trials.id"], name="fk_fb_weights_trial_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("trial_id", "place", "asset", name="pk_fb_weights"),
        sqlite_with_rowid=False,
    )
