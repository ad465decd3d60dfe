#!/bin/bash
# Looks for data races. Run it in a build configured with CFLAGS='-O1 -g -fsanitize=thread', after
# `make mendfs tests/faults/chaos`. Any report from the sanitizer fails the test.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

CHAOS=$(realpath -m tests/faults/chaos)

test_the_programs_are_instrumented() {
  grep -q __tsan_init "$MENDFS"
  grep -q __tsan_init "$CHAOS"
}

test_chaos() {
  "$CHAOS" 6 "$SEED"
}

# Writes, reads back and deletes a tree of its own until told to stop.
churn() {
  local directory=mnt/churn$1
  until [[ -e stop ]]; do
    cp -r expected/files "$directory"
    sync "$directory"
    dd if="$directory/big" iflag=direct bs=256K status=none | cmp - expected/files/big
    cat mnt/.mendfs/{status,status.json,metrics} >/dev/null
    rm -r "$directory"
  done
}

test_the_daemon_under_load_and_every_job() {
  local workers=() worker
  start_pool -o commit=1
  fill_pool files 3M
  for worker in 1 2 3; do
    churn $worker &
    workers+=($!)
  done

  hide_disks d1
  await_status '.state != "healthy"'
  return_disks d1
  rm -rf d0 || rm -rf d0
  await_status 'disk("d0").state == "missing"'
  mendfs rebuild --wait mnt
  mendfs add mnt d6
  DISKS+=(d6)
  mendfs rebalance --wait mnt
  control clean
  mendfs scrub --wait mnt
  mendfs reshape --data 3 --parity 3 --stripe-size 1M mnt
  mendfs reshape --wait --data 5 --parity 1 --media hdd --stripe-size 8M mnt
  mendfs remove --wait mnt d2

  touch stop
  for worker in "${workers[@]}"; do wait "$worker"; done
  verify_files
}

run_tests "$@"
