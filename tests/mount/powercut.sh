#!/bin/bash
# Real power cuts: ext4 is shut down under the pool, and drops all that was not synced.
# CUTS is how many to make.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

cut_power() {
  kill -KILL "$DAEMON"
  loopdisks cut
  await_daemon 137
  fusermount3 -uz mnt
}

restore_power() { eventually loopdisks restore; }

test_synced_data_survives_power_cuts_and_the_loss_of_two_disks() {
  local cut writer first hidden=(loop/m{0,1}/pool)
  expect_log 'Input/output error' 'rebuild failed: there is nowhere'
  use_loop_disks 6 256M
  start_pool -o rebuild_delay=0,commit=1
  fill_pool untouched 3M
  mkdir mnt/written
  for ((cut = 1; cut <= ${CUTS:-6}; cut++)); do
    : >syncs
    SEED=$((SEED + cut)) probe mnt/written crash-write "$PWD/ledger" >syncs &
    writer=$!
    eventually has_lines syncs $((1 + RANDOM % 30)) $writer
    sleep "0.0$((RANDOM % 10))"
    if ((cut % 2)); then
      cut_power
    else
      # The disks die one by one while the daemon still answers, those to be lost first.
      loopdisks cut "${hidden[0]:5:2}" "${hidden[1]:5:2}"
      loopdisks cut
      kill_daemon
    fi
    wait $writer
    restore_power

    echo "cut $cut, without ${hidden[*]}"
    hide_disks "${hidden[@]}"
    mount_pool -o ro
    probe mnt/written crash-check "$PWD/ledger"
    diff -r {expected,mnt}/untouched
    unmount_pool
    return_disks "${hidden[@]}"
    # Some cuts then come in the middle of a rebuild.
    if ((cut % 3 == 0)); then rm -r "${hidden[0]}"; fi
    mount_pool -o rebuild_delay=0,commit=1
    if ((cut % 3 == 1)); then
      await_healthy
      first=$((RANDOM % 6))
      hidden=("${DISKS[first]}" "${DISKS[(first + 1 + RANDOM % 5) % 6]}")
    fi
  done
  note "$((cut - 1)) cuts"
  probe mnt/written crash-check "$PWD/ledger"
  await_healthy
  assert_sound
}

test_the_commit_timer_saves_what_was_never_synced() {
  local commits
  use_loop_disks 6 64M
  start_pool -o commit=1
  put_file large 3000001
  put_file small 5000
  # A commit under way may have begun before the writes; the change after it forces another.
  commits=$(status .commits)
  eventually commits_past $((commits + 1))
  cut_power
  restore_power
  verify_files
}

commits_past() { touch mnt && status_is ".commits > $1"; }

test_adding_replacing_and_removing_disks_survive_power_cuts() {
  expect_log 'Input/output error'
  use_loop_disks 8 128M
  DISKS=("${DISKS[@]:0:6}")
  start_pool
  fill_pool files 24M

  hold_jobs
  mendfs add mnt loop/m6/pool
  DISKS+=(loop/m6/pool)
  mendfs rebalance mnt
  interrupt rebalance
  assert_that "$(chunk_bytes loop/m6/pool) > 3 * $MIB"

  hold_jobs
  mendfs replace mnt loop/m0/pool loop/m7/pool
  rename_disk loop/m0/pool loop/m7/pool
  interrupt drain

  hold_jobs
  mendfs remove mnt loop/m1/pool
  rename_disk loop/m1/pool
  interrupt drain
  await_status '(.disks | length) == 6'
  verify_redundancy
}

# interrupt JOB: cuts the power while it runs; it must then finish with no command.
interrupt() {
  advance_job "$1" 30
  control resume
  cut_power
  restore_power
  verify_files
  await_status ".$1.state == \"done\" and .state == \"healthy\""
}

run_tests "$@"
