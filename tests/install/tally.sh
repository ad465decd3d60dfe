#!/bin/bash
# The totals that contrib/run-tests ends with are true.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

# assert_tally EXPECTED STATUS LINE...
assert_tally() {
  assert_equal "$(printf '%s\n' "${@:3}" | awk -v status="$2" -f "$SOURCE_DIR/contrib/tally.awk")" "$1"
}

synthesis() {
  echo "[====] Synthesis: Tested: $(($1 + $2)) | Passing: $1 | Failing: $2 | Crashing: 0 "
}

test_tally_counts_tap_and_criterion() {
  assert_tally "2 1 1" 1 1..4 "ok 1 - a" "not ok 2 - b" "# ok 9" "ok 3 # SKIP c" "ok 4 - d"
  assert_tally "7 2 1" 1 "[SKIP] suite::name: Test was skipped" "$(synthesis 7 2)"
}

test_tally_trusts_the_exit_status() {
  assert_tally "9 1 0" 1 "$(synthesis 9 0)"
  assert_tally "1 1 0" 137 1..3 "ok 1 - a"
  assert_tally "0 0 1" 77 "no totals"
  assert_tally "1 0 0" 0 "no totals"
}

test_tally_fails_a_program_that_stops_early() {
  assert_tally "1 1 0" 0 1..3 "ok 1 - a"
  assert_tally "0 1 0" 0 "$(synthesis 0 0)"
}

run_tests "$@"
