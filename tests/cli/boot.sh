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
  expect_log 'could not be committed'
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

# mount_by_fstab DIRS OPTIONS: writes the file fstab, and mounts its line.
mount_by_fstab() {
  mkdir -p mnt
  echo "$MENDFS#$1 $PWD/mnt fuse $2 0 0" >fstab
  mount --fstab fstab "$PWD/mnt"
}

# mount(8) would not find the program from the type in the kernel's table.
remount_with() { mendfs "$PWD/d0" mnt -o "remount,$1"; }

mount_flags() { findmnt -no VFS-OPTIONS "$PWD/mnt"; }

test_only_an_fstab_line_in_the_old_form_brings_a_warning() {
  create_pool
  assert_match "$(mount_by_fstab "$PWD/d0:$PWD/d1" nofail 2>&1)" "put a colon.*[(]:$PWD/d0:"
  put_file data 100K
  mendfs unmount mnt
  assert_equal "$(mount_by_fstab ":$PWD/d0:$PWD/d1" nofail,disk_wait=600 2>&1)" '' 'the output'
  compare_files
  mendfs unmount mnt
  assert_equal "$(mendfs mount "$PWD/d0" mnt 2>&1)" '' 'the output'
  mendfs unmount mnt
}

test_disk_wait_lets_slow_disks_appear() {
  local mounter disks
  create_pool
  hide_disks d{0..5}
  mount_in_background -o disk_wait=600,rebuild_delay=0 2>said &
  mounter=$!
  eventually grep -q 'waiting up to 600 s' said
  # First too few to mount with, then enough, but for one that was not named.
  for disks in 'd0 d1' 'd2 d3 d4'; do
    # shellcheck disable=SC2086 # several words
    return_disks $disks
    sleep 0.6
    refute is_mounted mnt
  done
  return_disks d5
  wait "$mounter"
  assert_status '.state == "healthy" and .rebuild.state == "idle"'
  mendfs unmount mnt
}

test_disk_wait_gives_up_on_dead_disks() {
  local before
  create_pool
  hide_disks d3
  assert_match "$(mount_in_background -o disk_wait=0.3,rebuild_delay=never 2>&1)" \
    "gave up waiting for $PWD/d3.*the pool is degraded"
  put_file data 100K
  # A pool in use is refused at once, whatever it lacks.
  mkdir other
  assert_error 'already mounted' mendfs mount -o disk_wait=600 d0 other
  mendfs unmount mnt
  hide_disks d4 d5
  before=$(snapshot d?)
  assert_error 'too many disks are missing' mount_in_background -o disk_wait=0.3
  assert_equal "$(snapshot d?)" "$before" 'the pool'
}

test_an_interrupted_wait_leaves_no_daemon() {
  local mounter daemon
  create_pool
  hide_disks d3
  mkdir mnt
  "$MENDFS" mount -o disk_wait=100 d0 mnt 2>said &
  mounter=$!
  eventually grep -q 'waiting up to' said
  daemon=$(pgrep -P "$mounter")
  kill -TERM "$mounter"
  eventually exited "$daemon"
  refute is_mounted mnt
}

test_remount_read_only_commits_and_can_be_undone() {
  create_pool
  mount_by_fstab ":$PWD/d0" commit=3600,noexec
  put_file data 100K
  exec 5>>mnt/data
  assert_error busy mount --fstab fstab -o remount,ro "$PWD/mnt"
  exec 5>&-
  mount --fstab fstab -o remount,ro "$PWD/mnt"
  assert_match "$(mount_flags)" '^ro,noexec'
  assert_error 'read-only' touch mnt/new
  mount --fstab fstab -o remount,rw "$PWD/mnt"
  put_file more 100K
  mount --fstab fstab -o remount,ro "$PWD/mnt"
  kill -KILL "$(status .pid)"
  eventually mendfs unmount mnt
  mount_pool
  compare_files
}

test_a_rebuild_carries_on_after_a_remount_read_only() {
  start_pool -o rebuild_delay=0
  put_file data 3M
  remount_with ro
  rm -r d1
  await_status '.rebuild.state == "done"'
  verify_redundancy
}

test_remount_says_what_it_cannot_do() {
  create_pool
  mkdir mnt
  assert_error 'no pool is mounted' remount_with ro
  mount_pool -o ro
  assert_error 'first mounted read-only' remount_with rw
  assert_match "$(mount_flags)" '^ro,'
  assert_equal "$(remount_with ro,user_id=0,group_id=0,default_permissions 2>&1)" '' 'the output'
  assert_match "$(remount_with ro,commit=1 2>&1)" 'passes over commit=1'
}

test_blkdev_goes_with_nosymfollow_and_remount() {
  create_pool
  mount_by_fstab ":$PWD/d0" blkdev,nosymfollow
  put_file data 100
  ln -s data mnt/link
  assert_equal "$(mount --fstab fstab -o remount,ro "$PWD/mnt" 2>&1)" '' 'the output'
  assert_match "$(findmnt -no FSTYPE,VFS-OPTIONS "$PWD/mnt")" '^fuseblk.mendfs +ro,'
  assert_error 'too many levels' cat mnt/link
  mendfs unmount mnt
}

test_nosymfollow_is_in_force_and_a_quoted_context_is_accepted() {
  start_pool -o 'nosymfollow,context="system_u:object_r:tmp_t:s0:c1,c2",noexec'
  put_file data 100
  ln -s data mnt/link
  assert_equal "$(readlink mnt/link)" data
  assert_error 'too many levels' cat mnt/link
  assert_match "$(mount_flags)" '^rw,nosuid,nodev,noexec,.*nosymfollow'
  remount_with symfollow
  cmp mnt/link expected/data
  remount_with nosymfollow
  assert_error 'too many levels' cat mnt/link
}

# A sandboxed service has a namespace of its own, which receives the mounts that the host makes.
test_nosymfollow_reaches_other_namespaces() {
  local sandbox
  mkdir mnt
  mount --bind --make-shared mnt mnt
  unshare --mount --propagation slave sh -c 'touch ready; exec sleep 600' &
  sandbox=$!
  eventually test -e ready
  create_pool
  mount_in_background -o nosymfollow
  put_file data 100
  ln -s data mnt/link
  nsenter -m -t "$sandbox" cmp "$PWD"/{mnt,expected}/data
  assert_error 'too many levels' nsenter -m -t "$sandbox" cat "$PWD/mnt/link"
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
