name: nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
    inputs:
      accept:
        description: A failed run to accept first (its id)
        required: false
      fresh:
        description: Start a new history if there is none (needed the first time)
        type: boolean
        default: false

permissions:
  contents: read
  actions: read # to find an earlier night's artifact

concurrency: nightly

jobs:
  bench:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      FOLIOBENCH_DB: nightly/foliobench.db
      FOLIOBENCH_CACHE: nightly/cache
      FRESH: ${{ inputs.fresh }}
      LABEL: nightly-${{ github.run_id }}-${{ github.run_attempt }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make .venv/installed && mkdir -p nightly && echo "$PWD/.venv/bin" >> "$GITHUB_PATH"

      # A cache cannot be overwritten, so each night saves a new one and restores the newest.
      - uses: actions/cache/restore@v4
        with:
          path: nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: nightly-

      # GitHub drops a cache after 7 idle days, but keeps an artifact for 90.
      - name: Without the cache, restore the history from the newest artifact that has it
        id: artifact
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          [ ! -s "$FOLIOBENCH_DB" ] || exit 0
          nights=$(gh run list --workflow "$GITHUB_WORKFLOW" --branch "$GITHUB_REF_NAME" \
            --limit 100 --json databaseId --jq '.[].databaseId')
          for night in $nights; do
            kept="$RUNNER_TEMP/night-$night"
            if gh run download "$night" --name nightly --dir "$kept" && [ -s "$kept/$FOLIOBENCH_DB" ]; then
              cp "$kept/$FOLIOBENCH_DB"* nightly/
              echo "::notice::The cache was gone, so the history was restored from run $night."
              break
            fi
          done

      - name: Check that the history is there
        id: history
        run: |
          if [ ! -s "$FOLIOBENCH_DB" ] && [ "$FRESH" != true ]; then
            echo "::error::The history is lost, or was never started. Run this workflow with 'fresh' to start one."
            exit 1
          fi

      - if: inputs.accept
        run: foliobench baseline accept "$RUN"
        env:
          RUN: ${{ inputs.accept }}

      # With --instance orlib, a failed download fails the job instead of using synthetic markets.
      - run: |
          [ "$FRESH" = true ] || set -- --require-baseline
          foliobench bench --instance orlib --label "$LABEL" "$@"

      - name: Summarise
        if: always()
        run: |
          # If tonight stored no run, stop here, so that last night's result is not shown.
          foliobench leaderboard --run "$LABEL" --format markdown >> "$GITHUB_STEP_SUMMARY" || exit 0
          foliobench compare --format markdown >> "$GITHUB_STEP_SUMMARY" || true
          foliobench compare --format junit > junit.xml || test -s junit.xml || rm junit.xml
          foliobench report --out report.html || true

      # Save after a failed night too. If the history was lost, save nothing, so that the loss shows.
      - uses: actions/cache/save@v4
        if: always() && steps.history.outcome == 'success'
        with:
          path: nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: nightly
          overwrite: true # for a night that is run again
          retention-days: 90
          path: |
            junit.xml
            report.html
            nightly/foliobench.db*
