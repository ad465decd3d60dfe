#!/bin/bash
# Many files, many processes and many small requests. FILES sets how many; the soak raises it.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

FILES=${FILES:-10000}

test_thirty_two_creators_a_lister_and_a_rebuild_meet_no_error() {
  local creators
  start_pool -o commit=1,rebuild_rate=2M
  fill_pool files 16M
  lose_disks d0
  control rebuild
  mkdir mnt/many
  seq -f mnt/many/%.0f "$FILES" | xargs -P32 -n50 touch &
  creators=$!
  until exited $creators; do ls -lR mnt >/dev/null; done
  wait $creators
  await_healthy
  remount_pool
  assert_equal "$(find mnt/many -type f | wc -l)" "$FILES" files
  assert_sound
}

test_small_sequential_writes_are_merged_and_cost_no_query_each() {
  local writes=4096 statements
  start_pool -o commit=1000
  mkdir expected
  seeded_bytes $((writes * 4096)) file >expected/file
  statements=$(status .sql_statements)
  dd if=expected/file of=mnt/file bs=4K conv=fsync status=none
  assert_ratio "statements per write" $(($(status .sql_statements) - statements)) $writes 0 0.25
  assert_status ".stripes_written <= $writes * 4096 / .code.stripe_bytes + 1"
  verify_files
}

run_tests "$@"
