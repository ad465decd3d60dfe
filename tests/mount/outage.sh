#!/bin/bash
# Disks that fail, hang, leave and return, and rebuilds that are interrupted.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# start_shimmed_pool [MOUNT OPTION...]: d2 obeys set_fault.
start_shimmed_pool() {
  add_shim d2
  start_pool "$@"
}

# verify_unshimmed: verify_redundancy, which cannot hide a mount point.
verify_unshimmed() {
  local disk
  if is_mounted mnt; then unmount_pool; fi
  for disk in *.real; do
    umount "${disk%.real}"
    mv -T "$disk" "${disk%.real}"
  done
  verify_redundancy
}

test_a_disk_that_gives_errors_is_failed_and_worked_around() {
  local fault
  start_shimmed_pool
  for fault in fail-writes fail-syncs fail; do
    set_fault d2 $fault
    fill_pool $fault 3M
    await_status '.state == "degraded" and disk("d2").state != "online"'
    compare_files
    set_fault d2
    remount_pool
    await_healthy
  done
  verify_unshimmed
}

test_a_disk_that_turns_read_only_is_failed_and_worked_around() {
  expect_log 'Read-only file system'
  use_loop_disks 6 64M
  start_pool
  fill_pool before 3M
  # What ext4 does to itself when it finds an error.
  mount -o remount,abort loop/m2 || true
  refute touch loop/m2/file
  fill_pool after 3M
  await_status '.state == "degraded" and disk("loop/m2/pool").state == "failed"'
  verify_files
}

test_a_helper_that_gives_errors_in_mid_repair_is_done_without() {
  start_shimmed_pool
  fill_pool files 24M
  remount_pool
  hold_jobs
  lose_disks d4
  control rebuild
  advance_job rebuild 30
  set_fault d2 fail-reads
  release_jobs
  eventually has_as_many_chunks d4 d0
  assert_status 'disk("d2").read_errors > 0 and .damaged_files == []'
  set_fault d2
  rebuild_pool
  verify_unshimmed
}

has_as_many_chunks() { [[ $(chunk_files "$1" | wc -l) == "$(chunk_files "$2" | wc -l)" ]]; }

test_a_slow_disk_is_read_around() {
  start_shimmed_pool
  put_file big 96M
  remount_pool
  set_fault d2 delay
  # Waiting for each of its 32 chunks of data in turn would take over a minute.
  timeout 40 cmp expected/big mnt/big
  set_fault d2
}

threads() { find /proc/"$DAEMON"/task -mindepth 1 -maxdepth 1 | wc -l; }

test_a_hung_disk_holds_up_no_read_write_status_or_unmount() {
  local i
  start_shimmed_pool -o disk_timeout=3
  fill_pool before
  # The leak checker stops every thread at exit, and would wait for those stuck on the disk.
  ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 remount_pool
  set_fault d2 hang
  compare_files
  fill_pool during 3M
  await_disk d2 failed
  assert_exit 1 mendfs status mnt
  for i in {1..20}; do put_file "more/$i" 1100000; sync_pool; done
  assert_that "$(threads) < 100"
  timeout 60 "$MENDFS" unmount mnt
  set_fault d2
  await_daemon
  verify_files
  await_healthy
  verify_unshimmed
}

# fio_blocks OPTION...: writes or verifies each block of `file`, in random order.
fio_blocks() {
  fio --name=blocks --filename=mnt/file --rw=randwrite --bs=4k --size=4M --verify=crc32c \
    --verify_state_save=0 --output=fio.log "$@"
}

# Short reads from local flash are made by the thread that answers the kernel.
test_a_hung_device_holds_up_no_short_read() {
  add_shim device
  truncate -s 32M device/image
  mkfs.ext4 -q device/image
  mkdir local
  mount -o loop,noatime device/image local
  losetup --direct-io=on "$(findmnt -no SOURCE local)"
  DISKS=(d0 d1 local/d2)
  create_pool --data 2 --parity 1 --stripe-size 1M --media flash --no-mirror local/d2
  ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 mount_pool -o disk_timeout=200
  fio_blocks --do_verify=0 --end_fsync=1
  fio_blocks --verify_only --direct=1
  assert_match "$(ls -l /proc/"$DAEMON"/fd)" io_uring
  set_fault device hang
  fio_blocks --verify_only --direct=1
  assert_status 'disk("local/d2").trouble == "slow to answer"'
  set_fault device
  fio_blocks --verify_only --direct=1
  unmount_pool
  umount local
}

# assert_read_by_disk_threads: on the loop disks, no short read goes through io_uring.
assert_read_by_disk_threads() {
  create_pool --data 1 --parity 1 --stripe-size 4M --media flash
  mount_pool
  put_file file 4M
  remount_pool
  fio --name=read --filename=mnt/file --rw=randread --bs=4k --io_size=400k --direct=1 --output=fio.log
  refute grep io_uring <(ls -l /proc/"$DAEMON"/fd)
}

# It would wait for the checksums inside io_uring_enter, past any timeout.
test_no_worker_reads_from_btrfs_itself() {
  FILESYSTEM=btrfs use_loop_disks 2 128M
  assert_read_by_disk_threads
}

# Likewise for a block of the extent tree.
test_no_worker_reads_a_fragmented_chunk_from_ext4_itself() {
  local disk i
  use_loop_disks 2 128M
  for disk in loop/m{0,1}; do
    fallocate -l $(($(df -B1 --output=avail "$disk" | tail -1) - 100000)) "$disk"/junk
    for ((i = 0; i < 100 << 10; i += 64)); do echo "fpunch ${i}k 48k"; done | xfs_io "$disk"/junk
    sync -f "$disk"
  done
  assert_read_by_disk_threads
}

test_a_small_request_that_waits_for_a_disk_holds_up_no_others() {
  local waiter i
  start_shimmed_pool -o disk_timeout=200,commit=1000
  put_file file 1500K
  set_fault d2 hang
  # A run of small requests leaves one worker listening.
  for i in {1..20}; do : <mnt/.mendfs/status; done
  control sync &
  waiter=$!
  await_status 'disk("d2").trouble == "slow to answer"'
  refute exited $waiter
  set_fault d2
  wait $waiter
  verify_files
}

test_a_daemon_that_was_stopped_fails_no_disk() {
  local syncer
  start_shimmed_pool -o disk_timeout=3,commit=1000
  put_file file 1500K
  # The disk is in the middle of a write when the daemon stops, and answers only after it resumes.
  set_fault d2 hang
  control sync &
  syncer=$!
  await_status 'disk("d2").trouble == "slow to answer"'
  kill -STOP "$DAEMON"
  sleep 3.5
  kill -CONT "$DAEMON"
  sleep 0.3
  set_fault d2
  wait $syncer
  refute grep 'has failed' <(daemon_log)
  assert_status '.state == "healthy"'
}

test_a_rebuild_finishes_although_a_helper_hangs() {
  start_shimmed_pool -o disk_timeout=3
  fill_pool files 24M
  hold_jobs
  lose_disks d4
  control rebuild
  advance_job rebuild 30
  set_fault d2 hang
  release_jobs
  await_disk d2 failed
  eventually has_as_many_chunks d4 d0
  compare_files
  set_fault d2
  await_healthy
  verify_unshimmed
}

test_a_replacement_that_fails_half_way_is_reported_as_failed() {
  local waiter
  expect_log 'lost while being rebuilt'
  start_pool
  fill_pool files 24M
  lose_disks d1
  rename_disk d1 d7
  add_shim d7
  hold_jobs
  mendfs replace --wait mnt d1 d7 &
  waiter=$!
  await_status 'any(.disks[]; .path | endswith("d7"))'
  advance_job rebuild 50
  set_fault d7 fail-syncs
  release_jobs
  refute wait $waiter
  assert_status '.state == "degraded" and .tolerates == 1 and disk("d7").state == "failed"'
  compare_files
  set_fault d7
  rebuild_pool
  verify_unshimmed
}

test_a_replacement_protects_what_was_written_while_it_ran() {
  local lost
  start_pool
  fill_pool before 16M
  lost=$(first_mirror)
  lose_disks "$lost"
  fill_pool degraded 3M
  hold_jobs
  control replace "$PWD/$lost" "$PWD/d7"
  rename_disk "$lost" d7
  advance_job rebuild 50
  fill_pool meanwhile 3M
  release_jobs
  await_status '.state == "healthy" and (.disks | length) == 6'
  verify_redundancy
}

test_a_rebuild_keeps_its_progress_through_crashes_and_a_flapping_disk() {
  local lost percent read=0
  start_pool
  put_file big 80M
  sync_pool
  lost=$(chunk_bytes d1)
  hold_jobs
  lose_disks d1
  control rebuild
  for percent in 30 60 90; do
    control rebuild_rate 2M
    control resume
    eventually has_bytes d1 $((lost * percent / 100))
    read=$((read + $(status '[.disks[].bytes_read] | add')))
    kill_daemon
    mount_pool -o rebuild_delay=never,rebuild_rate=1M
    hold_jobs
    if ((percent == 60)); then
      hide_disks d3
      await_disk d3 missing
      return_disks d3
      await_disk d3 online
    fi
  done
  release_jobs
  await_healthy
  read=$((read + $(status '[.disks[].bytes_read] | add')))
  assert_ratio "counted as rebuilt per byte lost" "$(status .rebuild.bytes_rebuilt)" "$lost" 0.85 1.15
  # What was not yet committed is read again, more of it on a busy machine. All of it would be 4.3.
  assert_ratio "read per byte lost, over four runs" $read "$lost" 2.2 3.6
  unmount_pool
  verify_without d0 d3
}

has_bytes() { [[ -d $1 ]] && (($(chunk_bytes "$1") >= $2)); }

test_a_rebuild_outlives_the_loss_of_its_target_and_of_another_disk() {
  expect_log 'lost while being rebuilt'
  start_pool
  fill_pool files 16M
  hold_jobs
  lose_disks d1
  control rebuild
  advance_job rebuild 40
  lose_disks d1 d5
  release_jobs
  rebuild_pool
  verify_redundancy
}

test_a_disk_that_returns_gets_only_what_it_missed() {
  local had
  start_pool
  fill_pool before 24M
  had=$(chunk_bytes d3)
  hide_disks d3
  await_disk d3 missing
  fill_pool meanwhile 4M
  return_disks d3
  await_healthy
  assert_ratio "rebuilt per byte missed" "$(status .rebuild.bytes_rebuilt)" \
    $(($(chunk_bytes d0) - had)) 0.9 1.1
  verify_redundancy
}

test_with_too_many_disks_away_the_pool_waits_and_then_resumes_by_itself() {
  local before
  expect_log 'cannot use the metadata'
  start_pool -o rebuild_delay=0
  fill_pool before
  remount_pool
  before=$(chunk_files d3 d4 d5)
  kill -STOP "$DAEMON"
  hide_disks d0 d1 d2
  kill -CONT "$DAEMON"
  await_status '.state == "failed"'
  assert_exit 2 mendfs status mnt
  refute dd if=/dev/zero of=mnt/refused bs=1M count=3 conv=fsync
  refute cat mnt/before/big >/dev/null
  refute test -e d0
  assert_equal "$(chunk_files d3 d4 d5)" "$before"

  return_disks d0 d1 d2
  await_status '.state == "healthy" and .damaged_files == []'
  rm -f mnt/refused
  fill_pool after 3M
  compare_files
  verify_redundancy
}

test_the_bare_mount_point_of_an_unmounted_disk_stays_empty() {
  expect_log 'rebuild failed: there is nowhere'
  use_loop_disks 6 64M
  DISKS=(loop/m{0..5})
  start_pool -o rebuild_delay=0
  fill_pool files 3M
  keep_writing
  umount -l loop/m3
  await_disk loop/m3 missing
  await_writes
  stop_writing
  refute mendfs rebuild --wait mnt
  assert_status '.state == "degraded" and (.advice | test("replace|add"))'

  verify_files
  refute mendfs rebuild --wait mnt
  assert_status 'disk("loop/m3").state == "missing"'
  unmount_pool
  assert_equal "$(ls -A loop/m3)" '' "the mount point's contents"

  umount loop/m4
  mount -o loop loop/m3.img loop/m4
  mount -o loop loop/m4.img loop/m3
  verify_files
  await_healthy
  assert_sound
}

test_disks_on_one_device_draw_a_warning_and_others_do_not() {
  use_loop_disks 3 64M
  assert_equal "$(create_pool 2>&1 | grep -c 'share a device')" 0 warnings
  DISKS=(loop/m0/a loop/m0/b loop/m1/c)
  assert_match "$(create_pool 2>&1)" 'share a device'
  mount_pool
  assert_equal "$(status '[.disks[].shares_device]' -c)" '[true,true,false]'
  assert_match "$(<mnt/.mendfs/status)" 'shares? a device'
}

test_chunks_left_by_a_crash_are_swept() {
  start_pool -o commit=1000
  fill_pool files 3M
  chunk_files d? >committed
  seeded_bytes 8M doomed >mnt/doomed
  eventually has_uncommitted
  kill_daemon
  # The sweep waits for a commit.
  mount_pool -o commit=1
  compare_files
  eventually has_only_committed
}

has_uncommitted() { chunk_files d? | grep -vxFf committed >/dev/null; }
has_only_committed() { ! has_uncommitted; }

run_tests "$@"
