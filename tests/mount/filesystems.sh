#!/bin/bash
# The filesystems that pools really lie on, each with its own ways of running out and of being known.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# rerun SCRIPT TEST...: some of another script's tests, with $FILESYSTEM on their loop disks.
rerun() { env -C "$BUILD_DIR" ISOLATED_PID='' TMPDIR="$PWD" "$TESTS_DIR/mount/$1" "${@:2}"; }
export BUILD_DIR=${BUILD_DIR:-$PWD}

rerun_space_and_loss() {
  export FILESYSTEM=$1
  # By itself that script runs on ext4. Only on btrfs does overwriting a mirror's page take room.
  [[ $1 == ext4 ]] || rerun space.sh a_full_pool_says_so_at_write_and_still_reads_and_deletes
  [[ $1 != btrfs ]] || rerun space.sh metadata_that_fills_its_disks_gives_enospc_and_the_log_stays_bounded
  use_loop_disks 6 128M
  start_pool -o rebuild_delay=0
  fill_pool files 3M
  eventually rm -rf loop/m1/pool
  await_status '.rebuild.state == "done" and .state == "healthy"'
  unmount_pool
  rm -r loop/m{2,3}/pool
  mount_pool -o rebuild_delay=0
  await_healthy
  unmount_pool
  verify_without loop/m{0,1}/pool
}

test_space_and_loss_on_ext4() { rerun_space_and_loss ext4; }
test_space_and_loss_on_xfs() { rerun_space_and_loss xfs; }
test_space_and_loss_on_btrfs() { rerun_space_and_loss btrfs; }

# fill_up: writes files until there is no room, and every byte that was taken must sync.
fill_up() {
  local i taken
  expect_log 'is full'
  [[ -e noise ]] || seeded_bytes 7M filler >noise
  mkdir -p expected
  for ((i = 0; ; i++)); do
    dd if=noise of="mnt/$1$i" bs=1M status=none 2>error || break
    ln noise "expected/$1$i"
  done
  assert_match "$(<error)" 'No space left'
  sync_pool
  if taken=$(stat -c %s "mnt/$1$i" 2>/dev/null); then head -c "$taken" noise >"expected/$1$i"; fi
  assert_that "$i >= ${2:-4}" "the number of files that fitted"
}

# run_out CAUSE: the full pool names a disk and the cause, deletes, and fills again.
run_out() {
  fill_up first
  await_status ".advice // \"\" | test(\"^/.* is $1\")"
  rm {mnt,expected}/first[0-2]
  sync_pool
  remount_pool
  fill_up second 1
  verify_files
  await_status '.state == "healthy" and .tolerates == .code.parity'
}

start_small_pool() {
  create_pool --parity 1 --stripe-size 2M
  mount_pool -o rebuild_delay=never
}

test_disks_that_run_out_of_inodes() {
  MKFS_OPTIONS="-N 64" use_loop_disks 3 256M
  start_small_pool
  run_out "out of inodes"
}

test_disks_that_run_out_of_quota() {
  local disk
  FILESYSTEM=btrfs use_loop_disks 3 512M
  for disk in loop/m{0..2}; do
    btrfs quota enable "$disk"
    btrfs qgroup limit 48M "$disk"
  done
  start_small_pool
  run_out "out of quota"
}

test_directories_under_one_quota() {
  FILESYSTEM=btrfs use_loop_disks 1 256M
  btrfs quota enable loop/m0
  btrfs qgroup limit 150M loop/m0
  DISKS=(loop/m0/{a,b,c})
  start_small_pool
  run_out "out of quota"
}

test_a_pool_whose_labels_are_copied_on_write_gets_new_ones() {
  local label
  FILESYSTEM=btrfs use_loop_disks 2 64M
  create_pool
  for label in loop/m?/pool/label*; do cp --reflink=never "$label" copy && mv copy "$label"; done
  refute grep '^[^ ]*C' <(lsattr loop/m?/pool/label*)
  mount_pool
  assert_equal "$(lsattr loop/m?/pool/label* | grep -c '^[^ ]*C')" 4
}

test_btrfs_which_reports_free_space_late() {
  FILESYSTEM=btrfs use_loop_disks 2 256M
  create_pool
  mount_pool
  run_out "(full|refusing)"
}

test_what_was_accepted_is_kept_when_others_fill_every_disk() {
  local disk
  for FILESYSTEM in ext4 btrfs; do
    export FILESYSTEM
    mkdir "$FILESYSTEM" && cd "$FILESYSTEM"
    use_loop_disks 2 160M
    create_pool --stripe-size 8M
    mount_pool -o commit=1000
    put_file doomed 9M
    sync_pool
    put_file accepted 7M
    for disk in loop/m{0,1}; do refute dd if=/dev/zero of="$disk/others" bs=1M status=none; done
    rm {mnt,expected}/doomed
    sync_pool
    verify_files
    unmount_pool
    cd ..
  done
}

# The pool is on three directories of a filesystem of 192 MiB.
assert_shared() {
  start_small_pool
  assert_status 'all(.disks[]; .shares_device) and .total_bytes < 128 * 1048576'
  run_out "(full|refusing)"
}

test_subvolumes_of_one_btrfs_share_its_room() {
  FILESYSTEM=btrfs use_loop_disks 1 192M
  DISKS=(loop/m0/{a,b,c})
  btrfs subvolume create "${DISKS[0]}" && btrfs subvolume create "${DISKS[1]}"
  assert_shared
}

# bind NAME DIRECTORY [OPTION...]: a FUSE view, which stands for a host's mount of a server.
bind() {
  mkdir -p "$1" "$2"
  bindfs -f "${@:3}" "$2" "$1" &
  eventually is_mounted "$1"
}

test_several_mounts_of_one_export_share_its_room() {
  local name
  use_loop_disks 1 192M
  for name in a b c; do bind $name loop/m0/$name; done
  DISKS=({a,b,c}/pool)
  assert_shared
}

test_servers_that_only_look_alike_do_not() {
  local i
  use_loop_disks 3 64M
  for i in 0 1 2; do bind "host$i" "loop/m$i"; done
  DISKS=(host{0..2}/pool)
  start_small_pool
  assert_status 'any(.disks[]; .shares_device) | not'
}

test_nothing_is_rebuilt_onto_a_filesystem_that_has_the_lost_ones_device_number() {
  local device held
  expect_log 'rebuild failed: there is nowhere'
  FILESYSTEM=xfs use_loop_disks 2 64M
  device=$(findmnt -no SOURCE loop/m0)
  DISKS=(loop/m0/pool d1 d2)
  start_small_pool
  fill_pool files 2M
  unmount_pool
  # The descriptor keeps the device ours while its contents are exchanged.
  exec {held}<"$device"
  umount loop/m0 loop/m1
  dd if=loop/m1.img of="$device" bs=1M conv=fsync status=none
  mount "$device" loop/m0
  exec {held}<&-
  mount_pool -o rebuild_delay=0
  refute mendfs rebuild --wait mnt
  assert_equal "$(ls -A loop/m0)" '' "what the other filesystem holds"
  mendfs replace --wait mnt loop/m0/pool loop/m0/pool
  verify_redundancy
}

test_a_filesystem_with_no_lasting_id_is_trusted_only_while_it_stays_mounted() {
  expect_log 'rebuild failed: there is nowhere'
  bind host server
  DISKS=(host/pool d1 d2)
  start_small_pool
  fill_pool files 2M
  unmount_pool
  rm -r server/pool
  mount_pool -o rebuild_delay=0
  await_healthy
  unmount_pool

  umount host
  bind host another
  mount_pool -o rebuild_delay=0
  refute mendfs rebuild --wait mnt
  assert_status '.advice | test("cannot be recognised.*mendfs replace")'
  assert_equal "$(ls -A another)" '' "what the other filesystem holds"
}

test_a_second_host_is_refused_where_locks_reach_the_server() {
  bind a export --multithreaded --enable-lock-forwarding
  bind b export --multithreaded --enable-lock-forwarding
  DISKS=(a/d{0..2})
  start_small_pool
  mkdir other
  assert_error 'in use' mendfs mount b/d0 other
  assert_error 'in use' mendfs mount -o ro b/d0 other
}

test_where_locks_do_not_reach_the_first_host_stops_writing() {
  expect_log 'another mendfs'
  bind a export
  bind b export
  DISKS=(a/d{0..2})
  start_small_pool
  fill_pool before 2M
  mkdir other
  "$MENDFS" mount -f b/d0 other 2>/dev/null &
  eventually test -e other/.mendfs/status
  echo second | tee expected/second >other/second
  sync other

  refute dd if=/dev/zero of=mnt/first bs=1M count=3 conv=fsync
  await_status '.advice | test("another mendfs")'
  kill_daemon
  mendfs unmount other
  DISKS=(b/d{0..2})
  mount_pool
  compare_files
  assert_sound
}

run_tests "$@"
