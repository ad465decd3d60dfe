#!/bin/bash
# What a rebuild reads, by the counters of the block devices themselves.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

STORED=$((256 * MIB))
DISK_SIZE=320M

# store DATA PARITY [OPTION...]
store() {
  use_loop_disks $(($1 + $2)) $DISK_SIZE
  create_pool --data "$1" --parity "$2" "${@:3}"
  mount_pool -o rebuild_delay=never,commit=1000
  seeded_bytes $STORED large | tee mnt/large | cksum >sum
}

# measure_rebuild INDEX: rebuilds that disk, cold. Sets LOST, and READ and MOST_READ by survivors.
measure_rebuild() {
  local name before after counted
  unmount_pool
  LOST=$(chunk_bytes "${DISKS[$1]}")
  assert_that "LOST * ${#DISKS[@]} > STORED"
  rm -r "${DISKS[$1]}"
  # Mounting the disks again empties their caches and leaves the machine's alone.
  loopdisks restore
  mount_pool -o rebuild_delay=never
  loopdisks io >io.before
  rebuild_pool
  loopdisks io >io.after

  READ=0 MOST_READ=0
  while read -r name before _ _ after _; do
    [[ $name != "m$1" ]] || continue
    after=$((after - before))
    READ=$((READ + after)) MOST_READ=$((after > MOST_READ ? after : MOST_READ))
    counted=$(status "disk(\"loop/$name/pool\").rebuild_bytes_read")
    assert_that "$counted <= $after && $after - $counted <= $LOST / 50" "the count of $name"
  done < <(join io.before io.after)
}

# verify_rebuilt DIRECTORY...: with these gone, the file cannot be read without the rebuilt chunks.
verify_rebuilt() {
  unmount_pool
  hide_disks "$@"
  mount_pool -o ro
  assert_equal "$(cksum <mnt/large)" "$(<sum)"
}

test_at_4_plus_2_any_directory_is_rebuilt_from_half_of_each_survivor() {
  local i lost=(0 5)
  [[ ! ${EVERY_LOSS:-} ]] || lost=({0..5})
  store 4 2
  for i in "${lost[@]}"; do
    measure_rebuild "$i"
    assert_ratio "d$i: most read of a survivor" "$MOST_READ" "$LOST" 0.49 0.53
    assert_ratio "d$i: read per byte lost" "$READ" "$LOST" 2.45 2.6
  done
  verify_rebuilt "${DISKS[@]:0:2}"
}

test_at_6_plus_3_a_directory_is_rebuilt_from_a_third_of_each_survivor() {
  store 6 3
  measure_rebuild 4
  assert_ratio "read per byte lost" "$READ" "$LOST" 2.6 2.9
  verify_rebuilt "${DISKS[@]:0:3}"
}

test_with_clay_at_10_plus_4_a_directory_is_rebuilt_from_a_quarter_of_each_survivor() {
  # Two full stripes.
  STORED=$((79 * MIB)) DISK_SIZE=64M
  store 10 4 --code clay
  measure_rebuild 7
  assert_ratio "read per byte lost" "$READ" "$LOST" 3.2 3.4
  verify_rebuilt "${DISKS[@]:0:4}"
}

test_reed_solomon_reads_four_bytes_per_byte_lost() {
  store 4 2 --code rs
  measure_rebuild 4
  assert_ratio "read per byte lost" "$READ" "$LOST" 3.95 4.1
  verify_rebuilt "${DISKS[@]:0:2}"
}

run_tests "$@"
