#!/bin/bash
# Pools written by released versions must open, whole, for ever.
#
# version-1.tar.xz is a 4+2 pool with 512 KiB stripes. It was given the files below, and its daemon
# was then killed, so the last commits are only in the log and the newest data is in the database.
#
# version-2.tar.xz began as 2+1 with 256 KiB stripes, and was given the same files and the snapshot
# `first`. Three disks were added, and a reshape to 4+2 was begun and paused. Then came change_files,
# and the daemon was killed.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

write_files() {
  mkdir -p "$1/folder"
  seq 150000 >"$1/folder/numbers"
  sync "$1"
  ln "$1/folder/numbers" "$1/hard-link"
  ln -s folder/numbers "$1/symbolic-link"
  setfattr -n user.colour -v green "$1/hard-link"
  echo start >"$1/sparse"
  echo end | dd of="$1/sparse" bs=1M seek=5 status=none
  chmod 640 "$1/sparse"
  touch -d @1700000000.123456789 "$1/sparse"
  sync "$1"
}

change_files() {
  cp "$1/folder/numbers" "$1/clone"
  seq 50000 | dd of="$1/clone" bs=1000 seek=100 conv=notrunc status=none
  seq 200000 400000 >"$1/later"
  sync "$1"
  rm "$1/symbolic-link"
  echo last >"$1/folder/last"
  sync "$1"
  echo line >>"$1/folder/last"
  sync "$1"
}

unpack() {
  DISKS=(d{0..5})
  tar -xf "$TESTS_DIR/format/version-$1.tar.xz" --no-same-owner
  write_files expected
}

check_files() {
  compare_files
  assert_equal "$(stat -c '%i %h' mnt/hard-link)" "$(stat -c '%i 2' mnt/folder/numbers)"
  assert_equal "$(getfattr --only-values -n user.colour mnt/folder/numbers)" green
  assert_equal "$(stat -c '%a %b %.9Y' mnt/sparse)" "640 1 1700000000.123456789"
}

test_version_1_opens_from_its_log() {
  unpack 1
  assert_equal "$(sqlite3 'file:d0/meta.db?immutable=1' 'SELECT count(*) FROM xattr')" 0
  mendfs fsck d0
  mount_pool
  assert_status '.state == "healthy"'
  check_files
  verify_redundancy
}

test_version_1_rebuilds() {
  unpack 1
  mount_pool -o rebuild_delay=never
  rm -r d1
  mendfs rebuild --wait mnt
  assert_status '.state == "healthy" and .rebuild.bytes_rebuilt > 0'
  check_files
  verify_redundancy
}

# The version in a label, by which the release refuses a newer pool.
label_format() { od -An -tu4 -j20 -N4 "$1/label" | xargs; }

test_version_1_is_read_and_extracted_without_a_write() {
  local before
  unpack 1
  before=$(snapshot "${DISKS[@]}")
  mount_pool -o ro
  assert_status '.format == 1 and .state == "healthy"'
  check_files
  unmount_pool
  mendfs extract d0 saved
  diff -r --no-dereference saved expected
  assert_equal "$(snapshot "${DISKS[@]}")" "$before"
}

test_version_1_migrates_while_degraded_and_the_missing_disk_rejoins() {
  local chunks
  unpack 1
  chunks=$(chunk_files "${DISKS[@]}" | xargs stat -c '%n %i %s %.9Y')
  hide_disks d0
  mount_pool -o rebuild_delay=never
  assert_status '.format == 2 and .state == "degraded"'
  check_files
  unmount_pool
  return_disks d0
  assert_equal "$(label_format d0) $(label_format d1)" '1 2'

  mount_pool
  await_healthy
  assert_status '.rebuild.bytes_rebuilt == 0 and .stray_bytes == 0'
  assert_equal "$(label_format d0)" 2
  assert_equal "$(chunk_files "${DISKS[@]}" | xargs stat -c '%n %i %s %.9Y')" "$chunks"
  check_files
  unmount_pool
  verify_without d1 d2
}

check_version_2() {
  check_files
  diff -r --no-dereference first mnt/.mendfs/snapshots/first
  assert_equal "$(stat -c %W mnt/sparse)" "$(stat -c %W mnt/.mendfs/snapshots/first/sparse)"
  refute test "$(stat -c %W mnt/sparse)" = 0
}

test_version_2_opens_with_its_snapshot_its_clone_and_both_geometries() {
  unpack 2
  cp -a expected first
  change_files expected
  mendfs fsck d0
  mount_pool -o ro
  assert_status '.format == 2 and .tolerates == 1 and .code.data == 4 and .snapshots == 1'
  check_version_2
  unmount_pool
  verify_without d0

  mount_pool
  await_status '.reshape.state == "done" and .tolerates == 2'
  check_version_2
  # The files come to 3.3 MB, but for the bytes that the clone shares.
  mendfs clean --wait mnt
  assert_that "$(chunk_bytes "${DISKS[@]}") < 2900000 * 3 / 2"
  verify_redundancy
}

run_tests "$@"
