#!/bin/bash
# Space: how much fits, what happens when it runs out, and how it comes back.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

available() { df -B1 --output=avail "$1" | sed 1d; }

FILE_SIZE=$((4 * MIB))

# fill_up PREFIX FIRST: writes files, each a different part of `noise`, until there is no room.
# Prints how many bytes went into whole ones.
fill_up() {
  local i=$2
  while dd if=noise of="mnt/$1$i" bs=1M iflag=skip_bytes,count_bytes skip="$i" count=$FILE_SIZE \
    status=none 2>error; do
    ((++i))
  done
  assert_match "$(<error)" 'No space left'
  rm -f "mnt/$1$i"
  sync_pool
  echo $(((i - $2) * FILE_SIZE))
}

# DISK_MIB and LEAST_SHARE are for the soak, which uses large disks.
test_disks_fill_as_df_said_and_freed_space_comes_back() {
  local size=${DISK_MIB:-400} promised held files freed file
  use_loop_disks 6 "${size}M"
  # Of small disks the promise is a share of the device; of large ones, of what ext4 leaves.
  local capacity=$((4 * (size > 400 ? $(available loop/m0) : size * MIB)))
  create_pool --data 4 --parity 2
  mount_pool
  seeded_bytes $((FILE_SIZE + MIB)) files >noise

  promised=$(available mnt)
  held=$(fill_up first 0)
  assert_ratio "share of the capacity held" "$held" $capacity "${LEAST_SHARE:-0.7}" 1
  assert_ratio "held per byte that df promised" "$held" "$promised" 0.97 1.05
  assert_that "$(available mnt) < $promised / 50"

  files=(mnt/first*[02468])
  freed=$((${#files[@]} * FILE_SIZE))
  rm "${files[@]}"
  eventually has_available $((freed * 8 / 10))
  held=$(fill_up second 100000)
  assert_ratio "share of the freed space written again" "$held" $freed 0.8 1.1

  remount_pool
  for file in mnt/*; do cmp -n $FILE_SIZE -i "0:${file##*[a-z]}" "$file" noise; done
}

has_available() { (($(available mnt) >= $1)); }

test_a_full_pool_says_so_at_write_and_still_reads_and_deletes() {
  local i writers=()
  use_loop_disks 6 96M
  fallocate -l 24M loop/m4/ballast
  start_pool
  fill_pool files 3M
  for i in 1 2 3 4; do
    seeded_bytes 300M $i 2>/dev/null | dd of=mnt/log$i bs=100K oflag=append conv=notrunc 2>error$i &
    writers+=($!)
  done
  for i in 1 2 3 4; do
    wait "${writers[i - 1]}" || true
    assert_match "$(<error$i)" 'error writing.*No space left'
  done
  # Every byte that a write took has room.
  sync mnt/log?
  for i in 1 2 3 4; do
    seeded_bytes "$(awk '/copied/ { print $1 }' error$i)" $i >expected/log$i
  done
  verify_files
  assert_status '.state == "healthy"'

  rm {mnt,expected}/log[123]
  fill_pool more 3M
  verify_redundancy
}

fill_from_outside() { refute dd if=/dev/zero of="$1/ballast" bs=1M status=none; }

test_a_disk_filled_from_outside_costs_no_data_and_no_redundancy() {
  local full
  use_loop_disks 6 64M
  start_pool
  fill_pool files 3M
  put_file doomed 3M
  sync_pool
  full=$(first_mirror)
  fill_from_outside "${full%/pool}"
  await_status "disk(\"$full\").free_bytes < $MIB"
  assert_error 'No space left' dd if=/dev/zero of=mnt/refused bs=1M count=8
  rm -f {mnt,expected}/{doomed,refused}
  sync_pool
  verify_files

  rm "${full%/pool}/ballast"
  eventually has_available $((16 * MIB))
  fill_pool more 3M
  await_healthy
  verify_redundancy
}

test_a_rebuild_into_full_disks_does_not_claim_health() {
  local disk
  expect_log 'has failed' 'is full' 'rebuild failed: there is nowhere'
  use_loop_disks 7 64M
  start_pool
  fill_pool files 40M
  fill_from_outside loop/m6
  loopdisks cut m0
  await_status 'disk("loop/m0/pool").state != "online"'
  refute mendfs rebuild --wait mnt
  assert_status '.state == "degraded" and .tolerates == 1'
  compare_files
  # No stripe has two chunks on one disk.
  for disk in "${DISKS[@]:1}"; do
    assert_equal "$(chunk_files "$disk" | sed 's|.*/||; s|\..*||' | uniq -d)" ''
  done
}

test_metadata_that_fills_its_disks_gives_enospc_and_the_log_stays_bounded() {
  local i log_size
  use_loop_disks 6 48M
  start_pool
  fill_pool files 3M
  mendfs scrub mnt
  for i in {1..4}; do
    mkdir mnt/churn
    probe mnt/churn make-files 500 2000
    sync_pool
    rm -r mnt/churn
  done
  mkdir mnt/names
  # Long attributes are the quickest way to much metadata.
  assert_error 'No space left' probe mnt/names make-attributes
  sync_pool
  log_size=$(find loop/m?/pool -name meta.log -printf '%s\n' | sort -n | tail -1)
  assert_that "$log_size <= 16 * $MIB"
  remount_pool
  diff -r {expected,mnt}/files
  rm -r mnt/names
  fill_pool more 3M
  verify_files
  assert_status '.state == "healthy"'
}

disk_usage() { du -scB1 d? | awk 'END { print $1 }'; }

# SMALL_FILES is for the soak.
test_small_files_take_at_most_two_bytes_per_byte() {
  local count=${SMALL_FILES:-20000} stored
  create_pool --data 4 --parity 2
  mount_pool
  stored=$(probe mnt make-files "$count" 16384)
  unmount_pool
  assert_ratio "bytes on disk per byte" "$(disk_usage)" "$stored" 1.5 2
  assert_that "$(find d? | wc -l) < $count / 20" "inodes used"
}

uses_at_most() { (($(chunk_bytes d?) <= $1)); }

test_deleted_overwritten_and_orphaned_data_is_freed_without_being_asked() {
  local held
  start_pool -o commit=1
  put_file kept 4M first
  put_file kept 4M second
  put_file deleted 16M
  put_file orphan 16M
  exec {held}<mnt/orphan
  rm {mnt,expected}/{deleted,orphan}
  eventually uses_at_most $((36 * MIB))
  kill_daemon
  exec {held}<&-
  mount_pool
  eventually uses_at_most $((10 * MIB))
  compare_files
}

test_a_pool_written_in_dribbles_ends_up_repairing_at_the_bound() {
  local i
  create_pool --data 4 --parity 2 --stripe-size 8M
  mount_pool -o rebuild_delay=never
  for i in {1..100}; do put_file "$i" $((200000 + i * 3001)); sync "mnt/$i"; done
  mendfs clean --wait mnt
  eventually has_at_most_stripes 6
  lose_disks d3
  rebuild_pool
  assert_ratio "read per byte rebuilt" "$(status .rebuild.bytes_read)" \
    "$(status .rebuild.bytes_rebuilt)" 2.5 2.65
  verify_files
}

has_at_most_stripes() { (($(chunk_files d0 | wc -l) <= $1)); }

run_tests "$@"
