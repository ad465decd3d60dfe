#!/bin/bash
# Pools that change shape: more disks, fewer disks, spares and failure domains.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

await_members() { await_status ".state == \"healthy\" and (.disks | length) == $1"; }

# assert_even WHAT MOST NUMBER...: none is more than MOST times the mean.
assert_even() {
  local sum=0 largest=0 value
  for value in "${@:3}"; do sum=$((sum + value)) largest=$((value > largest ? value : largest)); done
  assert_ratio "$1, largest over mean" $((largest * ($# - 2))) $sum 1 "$2"
}

# holdings: the bytes of chunks on each of $DISKS.
holdings() {
  local disk
  for disk in "${DISKS[@]}"; do chunk_bytes "$disk"; done
}

test_added_disks_take_their_share_after_a_rebalance() {
  local held
  start_pool
  fill_pool files 48M
  mendfs add mnt d6
  control add "$PWD/d7"
  DISKS+=(d6 d7)
  mendfs rebalance --wait mnt
  await_members 8
  unmount_pool
  mapfile -t held < <(holdings)
  assert_even "bytes held" 1.15 "${held[@]}"
  verify_without d0 d6
  verify_without d6 d7
  assert_sound
}

test_disks_of_mixed_sizes_fill_together() {
  local i ballast=(144 144 96 96 48 48 0 0) room=0
  use_loop_disks 8 256M
  for i in {0..5}; do fallocate -l "${ballast[i]}M" "loop/m$i/ballast"; done
  for i in {0..7}; do room=$((room + $(df -B1 --output=avail "loop/m$i" | sed 1d))); done
  DISKS=(loop/m{0..7}/pool)
  create_pool --data 2 --parity 2 --stripe-size 2M
  mount_pool
  assert_error 'No space left' dd if=/dev/zero of=mnt/file bs=1M
  sync_pool
  assert_ratio "share of all the room used" "$(chunk_bytes "${DISKS[@]}")" $room 0.8 1
}

test_a_spare_stays_empty_until_it_takes_a_lost_disks_place() {
  local before
  create_pool --data 4 --parity 2 --stripe-size 2M --spare spare1
  mount_pool -o rebuild_delay=0.5
  mendfs add --spare mnt spare2
  fill_pool
  assert_status 'disk("spare1").state == "spare" and disk("spare2").state == "spare"'
  assert_equal "$(chunk_files spare?)" ''
  before=$(chunk_sums d2)
  eventually rm -rf d2
  await_members 7
  refute test -e d2
  assert_equal "$(chunk_sums spare1 && chunk_sums spare2)" "$before"
  rename_disk d2 "$(status '.disks[] | select(.state == "online").path' | grep -o 'spare.$')"
  verify_redundancy
}

test_with_no_spare_a_rebuild_spreads_over_the_survivors_and_retires_the_disk() {
  local reads
  DISKS=(d{0..11})
  create_pool --data 4 --parity 2 --stripe-size 1M
  mount_pool -o rebuild_delay=never
  put_file big 128M
  remount_pool
  lose_disks d0
  mkdir -p d0/in-the-way
  rename_disk d0
  holdings >before
  rebuild_pool
  await_members 11
  assert_equal "$(holdings | paste - before | awk '$1 == $2' | wc -l)" 0 "disks that took nothing"
  mapfile -t reads < <(status '.disks[].rebuild_bytes_read')
  assert_even "bytes read" 1.25 "${reads[@]}"
  unmount_pool
  verify_without d1 d2
  assert_sound
}

test_a_removed_disk_is_drained_and_left_empty() {
  local leaving
  DISKS=(d{0..6})
  start_pool
  fill_pool files 16M
  leaving=$(first_mirror)
  hold_jobs
  control remove "$PWD/$leaving"
  advance_job drain 40
  assert_status "disk(\"$leaving\").state == \"draining\" and .tolerates == 2"
  fill_pool meanwhile 3M
  remount_pool
  await_members 6
  eventually is_empty "$leaving"
  rename_disk "$leaving"
  verify_redundancy
}

is_empty() { [[ -z $(ls -A "$1") ]]; }

test_a_removal_is_refused_if_the_rest_cannot_hold_the_data() {
  use_loop_disks 7 64M
  start_pool
  assert_error 'No space left' dd if=/dev/zero of=mnt/file bs=1M
  assert_error 'cannot hold the data' mendfs remove mnt loop/m0/pool
  assert_status 'all(.disks[]; .state == "online")'
  rm mnt/file
  sync_pool
  mendfs remove --wait mnt loop/m0/pool
  rename_disk loop/m0/pool
  await_members 6
  assert_error 'needs 6 disks' mendfs remove mnt loop/m1/pool
  assert_status 'all(.disks[]; .state == "online")'
}

test_replacing_a_live_disk_copies_it_and_never_lowers_redundancy() {
  local old before
  start_pool
  fill_pool files 16M
  remount_pool
  old=$(first_mirror)
  before=$(chunk_sums "$old")
  hold_jobs
  mendfs replace mnt "$old" d7
  advance_job drain 50
  assert_status '.tolerates == 2'
  # The claim is tried at this very point, on a copy of the pool.
  kill_daemon
  mkdir copy
  cp -a d? expected copy/
  (cd copy; DISKS+=(d7); verify_without d4 d5; verify_without "$old" d5)

  mount_pool -o rebuild_delay=never
  await_members 6
  assert_ratio "read per byte moved" "$(status .drain.bytes_read)" "$(status .drain.bytes_done)" 0.95 1.1
  assert_equal "$(chunk_sums d7)" "$before"
  rename_disk "$old" d7
  verify_redundancy
}

test_a_job_keeps_to_its_rate_and_stands_still_while_paused() {
  local start held
  start_pool -o rebuild_rate=2M
  fill_pool files 24M
  lose_disks d0
  start=${EPOCHREALTIME/./}
  control rebuild
  await_status '.rebuild.bytes_rebuilt > 0'
  control pause
  await_status '.rebuild.state == "paused"'
  # A stripe under way may still finish.
  held=$(status '.rebuild.bytes_rebuilt + .code.stripe_bytes / 2')
  sleep 1.5
  assert_status ".rebuild | .state == \"paused\" and .bytes_rebuilt <= $held"
  compare_files
  control resume
  await_healthy
  # Over 6 MiB at 2 MiB a second, and the pause. A slow machine only takes longer.
  assert_that "${EPOCHREALTIME/./} - $start > 3000000" "microseconds taken"
}

test_chunks_and_mirrors_are_spread_so_that_any_one_host_can_go() {
  local host
  DISKS=({a,b,c}{0..2})
  create_pool --data 4 --parity 2 --stripe-size 1M \
    --domain a=a0:a1:a2 --domain b=b0:b1:b2 --domain c=c0:c1:c2
  mount_pool
  fill_pool files 16M
  assert_status '.tolerates_domains == 1 and ([.disks[] | select(.mirror).domain] | sort) == ["a", "b", "c"]'
  unmount_pool
  for host in a b c; do verify_without "$host"{0..2}; done
}

test_status_admits_when_a_host_holds_too_much_of_a_stripe() {
  create_pool --data 4 --parity 2 --domain a=d0:d1:d2 --domain b=d3:d4:d5
  mount_pool
  fill_pool files 3M
  assert_status '.tolerates == 2 and .tolerates_domains == 0'
}

test_a_disk_marked_so_never_holds_a_mirror() {
  create_pool --data 4 --parity 2 --no-mirror d0 --no-mirror d1
  mount_pool -o rebuild_delay=never
  fill_pool files 3M
  assert_equal "$(mirror_disks | grep -c 'd[2-9]')/$(mirror_disks | wc -l)" 3/3 "the mirrors on other disks"
  lose_disks "$(first_mirror)"
  await_status '.mirrors == 3'
  assert_equal "$(mirror_disks | grep -c 'd[2-9]')/$(mirror_disks | wc -l)" 3/3 "the mirrors on other disks"
  rebuild_pool

  local demoted
  demoted=$(first_mirror)
  mendfs set --no-mirror mnt "$demoted"
  eventually test ! -e "$demoted/meta.db"
  await_status '.state == "healthy" and .mirrors == 3'
  verify_redundancy
}

test_meta_disks_take_the_metadata_off_the_others() {
  local traffic='[.disks[] | select(.meta_only | not) | .bytes_written] | add' before i
  local settled='[.disks[] | select(.mirror)] | length == 3 and all(.meta_only)'
  create_pool --data 4 --parity 2 --stripe-size 2M --meta fast0 --meta fast1
  mount_pool -o rebuild_delay=never
  mendfs add --meta mnt fast2
  fill_pool files 3M
  await_status "$settled"
  assert_status '.state == "healthy" and .tolerates == 2'
  assert_equal "$(chunk_files fast0 fast1 fast2)" "" "the chunks on meta disks"

  unmount_pool
  mount_pool -o rebuild_delay=never
  await_status "$settled"
  before=$(status "$traffic")
  for i in {1..20}; do
    seeded_bytes 4096 "$i" | tee "expected/$i" | dd of="mnt/$i" conv=fsync status=none
  done
  assert_equal "$(status "$traffic")" "$before" "the bytes written to the other disks"

  unmount_pool
  rm -r fast0 fast1 fast2
  expect_log 'is missing'
  mount_pool -o rebuild_delay=never
  compare_files
  await_status '.state == "healthy" and .mirrors == 3'
}

run_tests "$@"
