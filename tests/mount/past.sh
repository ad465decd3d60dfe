#!/bin/bash
# What administrators do with backups of single disks, and what it must not cost them.
# shellcheck source=tests/mount/helpers.sh
. "$(dirname "$0")/helpers.sh"

# Leaves the pool unmounted, with a copy in `backup` of every disk from before the file `new`.
back_up_and_move_on() {
  expect_log 'lacks [0-9]+ of its chunks' 'metadata pages are damaged' 'wrong checksum' \
    'another mendfs has written' 'its label was replaced'
  start_pool
  put_file old 3M
  unmount_pool
  mkdir backup
  cp -a "${DISKS[@]}" backup
  mount_pool -o rebuild_delay=never
  put_file new 5M
  unmount_pool
}

swap_with_backup() {
  mkdir aside
  mv "${DISKS[@]}" aside
  mv backup/* .
  mv -T aside backup
}

# The backup gets further than the pool, in generations, and gives other stripes the same ids.
try_out_the_backup() {
  swap_with_backup
  for _ in 1 2 3; do
    mount_pool -o rebuild_delay=never
    seeded_bytes 3M fork >mnt/only-in-the-backup
    unmount_pool
  done
  swap_with_backup
}

heal_and_verify() {
  compare_files
  mendfs rebuild --wait mnt || true
  mendfs scrub --wait mnt
  await_healthy
  compare_files
  unmount_pool
  verify_without "$@"
}

test_disks_from_a_backup_that_was_mounted_do_not_roll_the_pool_back() {
  local mirrors
  back_up_and_move_on
  try_out_the_backup
  mapfile -t mirrors < <(mirror_disks)
  rm -r "${mirrors[@]:0:2}"
  cp -a "backup/${mirrors[0]}" "backup/${mirrors[1]}" .
  mount_pool
  assert_status '.state == "degraded" and .tolerates == 0'
  heal_and_verify "${mirrors[2]}" d5
  mount_pool
  await_status '.stray_bytes > 3000000'
  assert_match "$(mendfs status mnt)" 'strays: [0-9.]+ MiB'
}

test_a_directory_restored_in_place_while_mounted_is_healed() {
  local mirrors
  back_up_and_move_on
  mapfile -t mirrors < <(mirror_disks)
  mount_pool
  cp -a "backup/${mirrors[0]}/meta.db" "${mirrors[0]}"
  cp -a "backup/${mirrors[1]}/." "${mirrors[1]}"
  put_file later 1M
  sync_pool
  heal_and_verify "${mirrors[2]}" d5
}

# restore_metadata FOLDER: the labels and mirrors of every disk, but no chunks.
restore_metadata() {
  local disk
  for disk in "${DISKS[@]}"; do
    find "$1/$disk" -maxdepth 1 -type f -exec cp -t "$disk" {} +
  done
}

test_old_metadata_is_accepted_only_on_request_and_newer_takes_its_chunks_back() {
  back_up_and_move_on
  mkdir newer
  cp -a "${DISKS[@]}" newer
  restore_metadata backup
  local before
  before=$(snapshot "${DISKS[@]}")
  assert_error 'older than the chunks' mendfs mount d0 mnt
  assert_exit 4 mendfs fsck --repair d0
  assert_equal "$(snapshot "${DISKS[@]}")" "$before"

  assert_exit 1 mendfs fsck --accept d0
  mount_pool
  assert_equal "$(ls mnt)" old
  await_status '.state == "healthy" and .stray_bytes > 7500000'
  unmount_pool

  restore_metadata newer
  assert_exit 1 mendfs fsck --repair d0
  mount_pool
  assert_status '.state == "healthy" and .stray_bytes == 0'
  compare_files
  unmount_pool
  verify_without d0 d1
}

test_disks_that_vanish_one_by_one_from_an_idle_pool_stay_mirrors() {
  local mirrors disk
  start_pool
  put_file file 3M
  sync_pool
  mapfile -t mirrors < <(mirror_disks)
  for disk in "${mirrors[@]}"; do
    hide_disks "$disk"
    await_disk "$disk" missing
  done
  kill_daemon
  return_disks "${mirrors[@]}"
  verify_without "${mirrors[@]:1}"
}

run_tests "$@"
