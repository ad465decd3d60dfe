#!/bin/bash
# The daemon: starting, stopping, and being run by mount(8).

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

# A daemon in the background leaves the test's process group, but exits when the mount goes.
mount_in_background() {
  mkdir -p mnt
  mendfs mount "$@" d0 mnt
}

test_mount_returns_when_it_works_and_unmount_when_all_is_over() {
  local pid
  create_pool
  # The daemon must hold none of the caller's pipes, or this would never end.
  assert_equal "$(mount_in_background 2>&1 5>&1)" '' 'the output'
  put_file data 100K
  pid=$(status .pid)
  assert_equal "$(findmnt -no FSTYPE,SOURCE mnt | xargs)" "fuse.mendfs $PWD/d0"
  assert_equal "$(<"/sys/class/bdi/$(mountpoint -d mnt)/read_ahead_kb")" 2048
  mendfs unmount mnt
  refute grep -s '^State:.[^ZX]' "/proc/$pid/status"
  rm -r d1
  assert_match "$(mount_in_background -o ro 2>&1 <&-)" 'the pool is degraded'
  compare_files
  mendfs unmount d2
  refute is_mounted mnt
}

test_a_failed_mount_gives_the_reason() {
  local before
  create_pool
  before=$(snapshot d?)
  assert_error 'no such file' mendfs mount d0 mnt
  assert_error 'unknown option.*bogus' mount_in_background -o bogus
  assert_error 'commit=soon' mount_in_background -o commit=soon
  assert_error 'not a directory' mendfs mount d0 /dev/null
  assert_error nowhere mendfs mount nowhere mnt
  assert_equal "$(snapshot d?)" "$before" 'the pool'
  mount_pool
  mkdir other
  assert_error "already mounted on $PWD/mnt" mendfs mount d3 other
  assert_error 'already mounted' mendfs mount d3 mnt
  assert_error 'unmount it first' mendfs fsck d0
}

test_a_mount_waits_for_the_last_daemon() {
  local mounter
  start_pool -o commit=3600
  put_file data 100K
  kill -STOP "$DAEMON"
  umount -c "$PWD/mnt"
  mount_in_background &
  mounter=$!
  sleep 0.3
  refute exited "$mounter"
  kill -CONT "$DAEMON"
  await_daemon
  wait "$mounter"
  compare_files
  mendfs unmount mnt
}

test_sigterm_commits_and_unmounts() {
  start_pool -o commit=3600
  put_file data 100K
  exec 5<mnt/data
  kill -TERM "$DAEMON"
  await_daemon
  exec 5<&-
  refute is_mounted mnt
  verify_files
}

test_unmount_leaves_a_busy_mount_and_clears_a_dead_one() {
  start_pool
  exec 5>mnt/open
  assert_error busy mendfs unmount mnt
  assert_status '.state == "healthy"'
  kill -KILL "$DAEMON"
  await_daemon 137
  assert_exit 3 mendfs status mnt
  assert_error 'mendfs unmount' mendfs status mnt
  assert_error 'mendfs unmount' mendfs mount d0 mnt
  mendfs unmount mnt/
  refute is_mounted mnt
}

test_unmount_reports_a_failed_commit() {
  start_pool -o commit=3600
  put_file data 100K
  rm -r d{0..5}
  await_status '.state == "failed"'
  assert_error 'unmounted, but.*lost' mendfs unmount mnt
  refute is_mounted mnt
  await_daemon 1
}

test_fstab_works_with_the_first_directory_missing() {
  create_pool
  rm -r d0
  mkdir mnt
  # mount(8) clears PATH, so the program is named in the source, as mount.fuse3 allows.
  echo "$MENDFS#$PWD/d0:$PWD/d1 $PWD/mnt fuse" \
    defaults,nofail,_netdev,relatime,lazytime,x-systemd.automount,rebuild_delay=never 0 0 >fstab
  mount --fstab fstab "$PWD/mnt"
  put_file data 100K
  assert_status '.state == "degraded"'
  assert_equal "$(findmnt -no FSTYPE,SOURCE mnt | xargs)" "fuse.mendfs $PWD/d0:$PWD/d1"
  umount mnt
  PATH=$(dirname "$MENDFS"):$PATH mount.fuse3 "$PWD/d0:$PWD/d1" mnt -t fuse.mendfs -o ro,nofail
  compare_files
  refute touch mnt/new
  mendfs unmount mnt
}

test_an_idle_daemon_logs_nothing() {
  local before
  start_pool -o commit=0.1
  put_file data 100K
  before=$(daemon_log)
  assert_match "$before" 'mounted pool'
  sleep 1
  assert_equal "$(daemon_log)" "$before" 'the log'
}

run_tests "$@"
