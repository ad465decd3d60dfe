#!/bin/bash
# Telling hard disks from flash, and the large stripes that they get.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# expect_layout MEDIA STRIPE_MIB [OPTION...]: of a new pool.
expect_layout() {
  rm -rf "${DISKS[@]}"
  create_pool "${@:3}"
  assert_equal "$(mendfs status --json "${DISKS[0]}" |
    jq -c '[([.disks[].media] | unique[]), .code.stripe_bytes / 1048576]')" "[\"$1\",$2]"
}

test_the_kernel_says_which_disks_turn_and_small_ones_get_small_stripes() {
  MKFS_OPTIONS='-J size=4 -N 1024' ROTATIONAL=1 use_loop_disks 2 4G
  expect_layout hdd 64
  expect_layout flash 32 --media flash
  expect_layout hdd 8 --stripe-size 8M
  DISKS=(loop/m0/{a,b})
  expect_layout flash 32
  assert_error "takes auto, hdd or flash, not 'tape'" mendfs create --media tape a b
}

test_layouts_with_much_parity_get_smaller_stripes() {
  MKFS_OPTIONS='-J size=4 -N 1024' ROTATIONAL=1 use_loop_disks 3 16G
  expect_layout hdd 256 --data 2 --parity 1
  expect_layout hdd 128 --data 1 --parity 2
}

test_hard_disks_are_known_under_btrfs_too() {
  FILESYSTEM=btrfs ROTATIONAL=1 use_loop_disks 2 64M
  expect_layout hdd 32
}

test_a_dealt_pool_is_read_rebuilt_and_scavenged_without_any_two_disks() {
  DISKS=(d{0..5})
  create_pool --media hdd --stripe-size 72M
  mount_pool -o rebuild_delay=never,commit=1000
  seeded_bytes $((80 * MIB)) large | tee mnt/large | cksum >sum
  unmount_pool
  hide_disks d0 d1
  mount_pool -o ro
  assert_equal "$(cksum <mnt/large)" "$(<sum)"
  unmount_pool
  return_disks d0 d1

  rm -r d2
  mount_pool -o rebuild_delay=never
  assert_equal "$(cksum <mnt/large)" "$(<sum)"
  rebuild_pool
  assert_status '.rebuild.bytes_read < 2.6 * .rebuild.bytes_rebuilt'
  unmount_pool
  hide_disks d4 d5
  mendfs extract --scavenge d0:d1:d2:d3 out
  assert_equal "$(cksum <out/large)" "$(<sum)"
}

run_tests "$@"
