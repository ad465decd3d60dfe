#!/bin/bash
# What has been acknowledged is kept. The commit timer is off, so that it can hide nothing.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# start_with_file [MOUNT OPTION...]: mnt/file is durable, and expected/file has other contents.
start_with_file() {
  start_pool -o commit=3600 "$@"
  put_file file 512K
  sync_pool
  expect_anew first
}

expect_anew() { seeded_bytes 512K "$1" >expected/file; }

assert_survives_crash() {
  kill_daemon
  verify_files
}

assert_commits() {
  local before
  before=$(status .commits)
  "$@"
  status_is ".commits > $before" || fail "no commit followed: $*"
}

# assert_defers COMMAND...: runs it several times, since the cleaner may commit at any moment.
assert_defers() {
  local before
  before=$(status .commits)
  for _ in {1..10}; do "$@"; done
  status_is ".commits < $before + 10" || fail "a commit followed each: $*"
}

# hold_mapping [COMMAND...]: $HOLDER, run by the command, leaves expected/file in dirty pages.
hold_mapping() {
  : >stored
  "$@" "$TOOLS/probe/probe" hold-mapping mnt/file <expected/file >stored &
  HOLDER=$!
  eventually has_lines stored 1 "$HOLDER"
}

end_holder() {
  kill "$HOLDER"
  assert_exit 143 wait "$HOLDER"
}

test_asynchronous_dsync_writes() {
  local how
  start_with_file
  for how in O_DSYNC RWF_DSYNC; do
    expect_anew $how
    probe mnt async-write file $how <expected/file
    assert_survives_crash
  done
}

test_a_reader_beside_direct_writes_keeps_no_old_pages() {
  start_pool
  probe mnt read-beside-direct-writes
}

assert_changes_to_names_commit() {
  assert_commits mkdir mnt/directory
  assert_commits mkfifo mnt/directory/fifo
  assert_commits dd of=mnt/directory/new conv=notrunc status=none
  assert_commits ln -s file mnt/symbolic
  assert_commits ln mnt/file mnt/hard
  assert_commits mv mnt/hard mnt/directory
  assert_commits rm mnt/symbolic mnt/directory/*
  assert_commits rmdir mnt/directory
}

assert_changes_to_a_file_commit() {
  assert_commits chmod 600 mnt/file
  assert_commits touch mnt/file
  assert_commits setfattr -n user.name -v value mnt/file
  assert_commits setfattr -x user.name mnt/file
  assert_commits truncate -s 600K mnt/file
  assert_commits truncate -s 512K mnt/file
  assert_commits probe mnt punch-hole file
  assert_commits dd if=expected/file of=mnt/file bs=1M conv=notrunc status=none
  assert_commits probe mnt async-write file plain <expected/file
}

test_a_sync_mount_commits_every_change() {
  start_with_file -o sync
  assert_changes_to_a_file_commit
  assert_changes_to_names_commit
  mkdir {expected,mnt}/last
  assert_survives_crash
}

test_a_dirsync_mount_commits_changes_to_names() {
  start_with_file -o dirsync
  cp expected/file mnt/file
  assert_defers touch mnt/file
  assert_changes_to_names_commit
  mv mnt/file mnt/renamed
  mv expected/file expected/renamed
  assert_survives_crash
}

test_a_remount_turns_sync_on_and_off() {
  start_with_file
  assert_defers mktemp -p mnt
  mount -io remount,sync "$PWD/mnt"
  assert_changes_to_names_commit
  assert_changes_to_a_file_commit
  mount -io remount,async "$PWD/mnt"
  assert_defers mktemp -p mnt
}

test_sigterm_saves_mapped_pages() {
  start_with_file
  hold_mapping
  kill -TERM "$DAEMON"
  await_daemon
  end_holder
  verify_files
}

test_the_sync_line_saves_mapped_pages() {
  start_with_file
  hold_mapping
  sync_pool
  refute test -e mnt/.mendfs/writeback
  assert_survives_crash
  end_holder
}

test_saving_mapped_pages_keeps_no_deleted_inode_alive() {
  start_with_file -o debug
  hold_mapping
  sync_pool
  end_holder
  rm mnt/file
  eventually grep -q FORGET "$STATE/daemon.log"
}

# The daemon waits for itself here, and must not become a process that nothing can end.
test_a_daemon_can_be_killed_while_it_saves_mapped_pages() {
  local disk
  DISKS=(d{0..5})
  for disk in "${DISKS[@]}"; do add_shim "$disk"; done
  start_with_file -o disk_timeout=3600
  hold_mapping
  for disk in "${DISKS[@]}"; do set_fault "$disk" hang; done
  dd if=/dev/zero of=mnt/filler bs=1M &
  eventually has_stalled $!
  sync_pool &
  eventually waits_for_itself
  kill -KILL "$DAEMON"
  for disk in "${DISKS[@]}"; do set_fault "$disk"; done
  eventually exited "$DAEMON"
  await_daemon 137
}

has_stalled() { [[ $(<"/proc/$1/io") == "$(sleep 0.5 && cat "/proc/$1/io")" ]]; }

waits_for_itself() {
  local name
  name=$(grep -lx writeback /proc/"$DAEMON"/task/*/comm)
  grep -qE 'request_wait|fuse|folio' "${name%comm}wchan"
}

test_unmount_commits_and_returns_when_another_namespace_holds_the_pool() {
  start_with_file
  hold_mapping unshare --mount
  assert_error 'committed.*another mount namespace' timeout 30 "$MENDFS" unmount mnt
  refute is_mounted mnt
  kill -KILL "$DAEMON"
  await_daemon 137
  end_holder
  verify_files
}

test_sigterm_saves_pages_that_are_mapped_in_another_namespace() {
  start_with_file
  hold_mapping unshare --mount
  umount -c "$PWD/mnt"
  kill -TERM "$DAEMON"
  await_daemon
  end_holder
  verify_files
}

# The root of the filesystem through which the daemon hears of a sync. A plain sync calls on every
# filesystem as `sync -f` does on one, and would disturb the tests that run beside these.
hidden_root() { find /proc/"$DAEMON"/fd -lname /; }
borrowed_loop() { stat -Lc %Hd:%Ld "$(hidden_root)"; }

# loop_state DEVICE: changes when the device is freed, even if another process takes it at once.
loop_state() { cat "/sys/dev/block/$1"/{diskseq,loop/backing_file} 2>/dev/null || true; }
loop_changed() { [[ $(loop_state "$1") != "$2" ]]; }

# assert_frees_loop DEVICE COMMAND...
assert_frees_loop() {
  local before
  before=$(loop_state "$1")
  assert_match "$before" memfd:mendfs
  "${@:2}"
  eventually loop_changed "$1" "$before"
}

# Older kernels tell no FUSE daemon of a sync.
kernel_passes_sync() {
  sort -CV <<<$'6.18\n'"$(uname -r)" && return
  note "Linux $(uname -r) does not pass sync on"
  return 1
}

assert_pool_closed() {
  assert_equal "$(find /proc/"$DAEMON"/fd -lname "$PWD/d*" 2>/dev/null)" '' 'what the daemon has open'
}

test_a_plain_sync_commits() {
  start_with_file
  if ! kernel_passes_sync; then
    assert_equal "$(hidden_root)" '' 'the hidden root'
    return
  fi
  put_file other 3M
  hold_mapping
  sync -f "$(hidden_root)"
  assert_frees_loop "$(borrowed_loop)" kill_daemon
  verify_files
  assert_frees_loop "$(borrowed_loop)" unmount_pool
}

test_a_sync_after_a_plain_umount_waits_for_the_last_commit() {
  start_with_file
  put_file file 30M
  if kernel_passes_sync; then
    exec 5<"$(hidden_root)"
    umount -ic "$PWD/mnt"
    eventually grep -q unmounting "$STATE/daemon.log"
    # This fails if the daemon has already gone.
    sync -f /dev/fd/5 || true
    assert_pool_closed
  else
    umount -ic "$PWD/mnt"
  fi
  await_daemon
  verify_files
}

# helped_umount ARGUMENT...: umount, with its helper in an /sbin that only this script sees.
helped_umount() {
  local status=0
  [[ ${ISOLATED_PID:-} ]] || fail "this needs a mount namespace"
  mkdir -p helper
  ln -sf "$MENDFS" helper/umount.fuse.mendfs
  mount -t overlay -o "lowerdir=$PWD/helper:/sbin" helper /sbin
  umount "$@" || status=$?
  umount -l /sbin
  return "$status"
}

test_umount_with_its_helper_waits_until_the_pool_is_closed() {
  start_with_file
  exec 5<mnt/file
  assert_exit 32 helped_umount mnt
  exec 5<&-
  mkdir view
  mount --bind mnt view
  put_file file 1M
  assert_commits helped_umount view
  mount --bind mnt view
  put_file file 2M
  hide_disks d{0..2}
  await_status '.state == "failed"'
  assert_error 'may be lost' helped_umount view
  return_disks d{0..2}
  eventually sync_pool

  put_file file 30M
  helped_umount mnt
  exited "$DAEMON"
  await_daemon
  verify_files

  kill -STOP "$DAEMON"
  helped_umount -lc "$PWD/mnt"
  kill -CONT "$DAEMON"
  await_daemon
}

test_syncfs_commits_a_blkdev_mount() {
  start_with_file -o blkdev
  hold_mapping
  if kernel_passes_sync; then sync -f mnt; else sync_pool; fi
  end_holder
  assert_frees_loop "$(mountpoint -d mnt)" kill_daemon
  verify_files
  assert_frees_loop "$(mountpoint -d mnt)" unmount_pool
}

test_umount_of_a_blkdev_mount_waits_until_the_pool_is_closed() {
  mkdir mnt
  mount -t tmpfs below mnt
  start_with_file -o blkdev
  put_file file 30M
  umount -ic "$PWD/mnt"
  assert_pool_closed
  await_daemon
  assert_equal "$(findmnt -no SOURCE mnt)" below
  umount mnt
  mount_pool -o blkdev
  compare_files
  hold_mapping
  kill -TERM "$DAEMON"
  await_daemon
  refute is_mounted mnt
}

test_a_blkdev_mount_is_like_any_other() {
  local source=":$PWD/d0:$PWD/d1"
  create_pool
  mkdir mnt
  PATH=$(dirname "$MENDFS"):$PATH mount.fuse3 "$source" mnt -t fuse.mendfs -o blkdev,noexec,allow_other
  assert_equal "$(findmnt -no FSTYPE,SOURCE mnt | xargs)" "fuseblk.mendfs $source"
  assert_match "$(findmnt -no OPTIONS mnt)" 'noexec.*allow_other'
  assert_equal "$(<"/sys/class/bdi/$(mountpoint -d mnt)-fuseblk/read_ahead_kb")" 2048
  echo "$source $PWD/mnt fuse.mendfs blkdev 0 0" >fstab
  assert_match "$(mount -av --fstab fstab)" 'already mounted'
  put_file file 100K
  mendfs mount -o remount,ro "$source" mnt
  refute touch mnt/new
  mendfs status d2
  mendfs unmount d2

  mendfs mount -o blkdev,ro "$PWD/d0/" mnt
  assert_equal "$(findmnt -no SOURCE mnt)" ":$PWD/d0"
  compare_files
  mendfs unmount mnt
}

test_without_a_loop_device_the_mount_is_a_plain_one() {
  create_pool
  mkdir mnt
  # shellcheck disable=SC2016
  unshare --mount bash -ec '
    mount --bind /dev/null /dev/loop-control
    "$MENDFS" mount -o blkdev d0 mnt
    findmnt -no FSTYPE mnt >found
    "$MENDFS" unmount mnt'
  assert_equal "$(<found)" fuse.mendfs
}

# glibc loads libgcc_s to do any of these, and aborts if it is missing.
test_the_program_unwinds_no_thread() {
  nm -Du "$MENDFS" >symbols
  grep -qw pthread_join symbols
  refute grep -Ew 'pthread_(cancel|exit)|backtrace' symbols
}

run_tests "$@"
