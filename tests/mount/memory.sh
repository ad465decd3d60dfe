#!/bin/bash
# The memory of a daemon with a million files. A soak: it takes minutes, and no sanitizer.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# memory_mib FIELD: from the daemon's status in /proc.
memory_mib() { awk -v field="$1:" '$1 == field { print int($2 / 1024) }' "/proc/$DAEMON/status"; }

test_memory_levels_off_over_five_walks_and_a_rebuild() {
  local walk after_first
  create_pool --data 4 --parity 2
  mount_pool -o rebuild_delay=never
  probe mnt make-files "${FILES:-1000000}" 1000
  for walk in 1 2 3 4 5; do
    find mnt -ls >/dev/null
    note "after walk $walk: $(memory_mib VmRSS) MiB"
    after_first=${after_first:-$(memory_mib VmRSS)}
  done
  assert_that "$(memory_mib VmRSS) <= $after_first * 11 / 10"
  lose_disks d0
  rebuild_pool
  note "peak: $(memory_mib VmHWM) MiB"
  assert_that "$(memory_mib VmHWM) < 512"
}

# The C library would allow this many heaps on sixteen processors.
test_many_programs_make_files_on_a_large_machine() {
  local program programs=()
  create_pool --data 4 --parity 2
  MALLOC_ARENA_MAX=128 mount_pool
  for program in {1..50}; do
    mkdir "mnt/$program"
    probe "mnt/$program" make-files $((${FILES:-1000000} / 50)) 500 >/dev/null &
    programs+=($!)
  done
  for program in "${programs[@]}"; do wait "$program"; done
  note "peak: $(memory_mib VmHWM) MiB"
  assert_that "$(memory_mib VmHWM) < 512"
}

test_a_file_larger_than_the_daemons_memory_streams_through() {
  create_pool --data 4 --parity 2
  mount_pool
  seeded_bytes 4G large >mnt/large
  assert_that "$(memory_mib VmHWM) < 512"
  remount_pool
  seeded_bytes 4G large | cmp - mnt/large
  assert_that "$(memory_mib VmHWM) < 512"
}

test_readers_without_two_hard_disks_keep_no_whole_chunks() {
  local stripe readers=()
  create_pool --data 4 --parity 2 --media hdd --stripe-size 256M
  mount_pool -o commit=1000
  seeded_bytes 2600M large >mnt/large
  unmount_pool
  hide_disks d4 d5
  mount_pool -o ro
  for stripe in {1..10}; do
    dd if=mnt/large of=/dev/null bs=1M skip=$((stripe * 256 - 14)) count=8 status=none &
    readers+=($!)
  done
  wait "${readers[@]}"
  assert_that "$(memory_mib VmHWM) < 1024"
}

run_tests "$@"
