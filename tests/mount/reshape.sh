#!/bin/bash
# Changing the layout of a pool that is in use.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# layouts: the k and r that the chunk files state, each once.
layouts() {
  chunk_files "${DISKS[@]}" | xargs -n1 od -An -tu4 -j40 -N8 | sort -u | xargs
}

test_from_three_disks_to_six_under_a_writer_and_through_a_crash() {
  local disk done_before
  DISKS=(d0 d1 d2)
  create_pool --stripe-size 1M
  mount_pool
  fill_pool files 6M
  assert_error 'needs 6 disks, and the pool has 3' mendfs reshape --data 4 --parity 2 mnt
  for disk in d3 d4 d5; do mendfs add mnt $disk; done
  DISKS+=(d3 d4 d5)
  await_status '.advice // "" | contains("mendfs reshape --data 4 --parity 2")'

  hold_jobs
  control reshape data=4 parity=2
  assert_status '.reshape.state == "paused" and .code.name == "coupled" and .code.data == 4'
  mendfs throttle mnt 3M
  control resume
  await_status '.reshape.bytes_done > 0'
  control pause
  sync_pool
  assert_status '.state == "healthy" and .tolerates == 1 and .mirrors == 3'
  assert_status '.reshape.bytes_done < .reshape.bytes_total'
  done_before=$(status .reshape.bytes_done)
  kill_daemon

  mount_pool
  keep_writing
  await_status '.reshape.state == "done"'
  stop_writing
  assert_status ".reshape.bytes_done > $done_before and .tolerates == 2 and .advice == null"
  verify_files
  unmount_pool
  verify_without d0 d3
  assert_equal "$(layouts)" '4 2'
  assert_sound
}

test_an_unmounted_pool_changes_its_code_and_then_does_with_fewer_disks() {
  start_pool
  fill_pool files 2M
  unmount_pool
  assert_exit 2 mendfs reshape --parity 0 d0
  assert_exit 2 mendfs reshape --media tape d0
  assert_error 'code other than rs' mendfs reshape --parity 1 --digits 2 d0
  assert_error 'from 4 to 5 helpers' mendfs reshape --data 3 --parity 3 --code clay --helpers 3 d0
  mendfs reshape --data 3 --parity 3 --code clay --helpers 4 d0
  mendfs status --json d0 | jq -e '.code.helpers == 4 and .tolerates == 3'
  verify_without d0 d2 d4
  assert_match "$(mendfs reshape --data 2 --parity 1 d0)" 'the pool is rs 2\+1'
  assert_equal "$(layouts)" '2 1'
  mendfs remove d0 d5
  DISKS=(d{0..4})
  verify_without d0
}

test_a_pool_of_the_release_gets_large_dealt_stripes() {
  local chunk
  DISKS=(d{0..5})
  tar -xf "$TESTS_DIR/format/version-1.tar.xz" --no-same-owner
  mendfs extract d0 expected
  mount_pool -o commit=600
  put_file film 16M
  mendfs reshape --wait --media hdd mnt
  assert_status '.code.stripe_bytes >= 32 * 1024 * 1024 and .disks[0].media == "hdd"'
  verify_files
  unmount_pool
  verify_without d1 d4
  chunk=$(chunk_files d0 | xargs ls -S | sed -n 1p)
  assert_that "$(stat -c %s "$chunk") > 4 << 20" 'the largest chunk'
  assert_that "$(od -An -tu2 -j38 -N2 "$chunk") > 1" 'its rounds'
}

test_snapshots_and_clones_stay_shared() {
  start_pool
  put_file first 4M
  cp expected/first original
  cp expected/first expected/clone
  cp mnt/first mnt/clone
  mendfs snapshot create mnt before
  seeded_bytes 1M change | dd of=expected/first conv=notrunc status=none
  seeded_bytes 1M change | dd of=mnt/first conv=notrunc status=none
  mendfs reshape --wait --data 3 --parity 3 mnt
  assert_status '.reshape.bytes_done == 5 * 1024 * 1024 and .tolerates == 3'
  verify_files
  cmp original mnt/.mendfs/snapshots/before/first
  cmp original mnt/.mendfs/snapshots/before/clone
  assert_ratio 'chunks over the bytes that differ' "$(chunk_bytes "${DISKS[@]}")" $((5 << 20)) 2 2.4
  assert_sound
}

# The holes make one copy of several spans, each of which ends deep in a stripe of the first size.
test_stripes_get_smaller_in_the_middle_of_a_copy() {
  local file offset
  DISKS=(d0 d1 d2)
  create_pool --stripe-size 32M
  mount_pool
  put_file film 28M
  sync_pool
  for file in {mnt,expected}/film; do
    for offset in {4072..24552..4096}; do fallocate -p -o "${offset}K" -l 24K "$file"; done
  done
  control reshape stripe_size=1M
  control reshape stripe_size=512K
  await_status '.reshape.state == "done"'
  verify_files
}

test_a_pool_that_is_nine_tenths_full() {
  use_loop_disks 4 48M
  DISKS=(loop/m{0..3}/pool)
  create_pool --data 1 --parity 1 --stripe-size 1M
  mount_pool
  put_file big $(($(status .total_bytes) * 9 / 10))
  assert_error 'have room for [0-9.]+ MiB, and the files take [0-9.]+ MiB' \
    mendfs reshape --data 1 --parity 2 mnt
  mendfs reshape --wait --data 2 --parity 2 mnt
  assert_status '.tolerates == 2'
  unmount_pool
  verify_without "${DISKS[@]:1:2}"
}

test_a_reshape_that_has_to_wait_keeps_its_room() {
  use_loop_disks 4 48M
  create_pool --data 3 --parity 1 --stripe-size 1M
  mount_pool
  put_file big $(($(status .total_bytes) * 2 / 5))
  hold_jobs
  control reshape data=2 parity=2
  assert_error 'no space' dd if=/dev/zero of=mnt/filler bs=1M
  release_jobs
  await_status '.reshape.state == "done"'
  rm mnt/filler
  verify_files
}

run_tests "$@"
