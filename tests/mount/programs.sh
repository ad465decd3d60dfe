#!/bin/bash
# Real programs, on a mount.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

test_rsync_keeps_hard_links_attributes_access_lists_and_holes() {
  start_pool
  mkdir -p tree/dir/empty
  cp "$TESTS_DIR"/mount/*.sh tree/dir
  seeded_bytes 3M big >tree/big
  ln tree/big tree/dir/big
  ln -s ../big tree/dir/link
  mkfifo tree/fifo
  echo end | dd of=tree/sparse bs=1M seek=20 status=none
  setfattr -n user.colour -v 0x00ff00 tree/big
  setfacl -m u:4242:rx,d:g:4343:rwx tree/dir
  chown -h 4242:4343 tree/dir/link tree/sparse
  chmod 4750 tree/sparse

  rsync -aHAXS tree/ mnt/a/
  remount_pool
  assert_equal "$(rsync -aHAXSnci --delete tree/ mnt/a/)" '' "what rsync would change"
  assert_that "$(stat -c %b mnt/a/sparse) < 100"
  cp -al mnt/a mnt/b
  assert_equal "$(stat -c %h mnt/b/big)" 4 links
  rm -r mnt/a
  remount_pool
  assert_equal "$(stat -c %h mnt/b/big)" 2 links
  rsync -aHAXS mnt/b/ back/
  assert_equal "$(rsync -aHAXSnci --delete tree/ back/)" '' "what rsync would change"
}

# On most machines anyone may open /dev/fuse, but not in every container. So the user gets a mount
# namespace with a device node of its own, and the machine's is left as it is.
start_user_namespace() {
  mkdir devices
  unshare --mount --propagation private bash -ec '
    mount -t tmpfs none devices
    mknod -m 666 devices/fuse c 10 229
    mount --bind devices/fuse /dev/fuse
    touch ready
    exec sleep infinity' &
  NAMESPACE=$!
  eventually test -e ready
}

as_user() {
  nsenter --target "$NAMESPACE" --mount --wd \
    setpriv --reuid=65534 --regid=65534 --clear-groups env HOME="$PWD" "$@"
}

test_an_ordinary_user_creates_mounts_rebuilds_and_uses_git() {
  local file
  git init -q origin
  for file in "$SOURCE_DIR"/src/*/; do
    cp "$file"*.[ch] origin/
    git -C origin add .
    git -C origin -c user.name=test -c user.email=test@example.org commit -qm "Add $file"
  done
  seeded_bytes 5M noise >big
  cp "$MENDFS" program
  chown -R 65534:65534 .
  start_user_namespace

  as_user ./program create --data 4 --parity 2 d{0..5}
  as_user mkdir mnt
  as_user ./program mount -f -o rebuild_delay=never d0 mnt &
  local daemon=$!
  eventually as_user test -e mnt/.mendfs/status
  as_user cp big mnt/
  as_user git clone -q --no-local origin mnt/clone
  as_user git -C mnt/clone gc -q --aggressive
  as_user sync mnt/big
  eventually as_user rm -rf d2
  as_user ./program rebuild --wait mnt
  as_user ./program status mnt
  as_user ./program unmount mnt
  wait $daemon

  as_user rm -r d0 d1
  as_user ./program mount d2 mnt
  as_user cmp big mnt/big
  as_user git -C mnt/clone fsck --full --strict
  assert_equal "$(as_user git -C mnt/clone status --porcelain)" ''
  as_user ./program unmount mnt
}

insert_rows() {
  {
    echo '.timeout 60000'
    for _ in {1..200}; do echo "insert into t values ($1, randomblob(3000));"; done
  } | sqlite3 -bail mnt/a.db
}

test_sqlite_in_wal_mode_takes_two_writers() {
  start_pool
  assert_equal "$(sqlite3 mnt/a.db 'pragma journal_mode=wal; create table t(writer, x)')" wal
  insert_rows 1 &
  insert_rows 2
  wait $!
  remount_pool
  assert_equal "$(sqlite3 mnt/a.db 'pragma integrity_check')" ok
  assert_equal "$(sqlite3 mnt/a.db 'select count(*), sum(writer) from t')" '400|600'
}

run_fio() {
  fio --minimal --directory=mnt --size=12M --verify=crc32c --verify_fatal=1 --randseed="$SEED" "$@" \
    --name=stream --rw=write --bs=1M \
    --name=scatter --rw=randwrite --bsrange=4k-64k --fsync=64 \
    --name=unaligned --rw=randwrite --bs=5001 \
    --name=direct --rw=randwrite --bs=16k --direct=1 --ioengine=libaio --iodepth=8 \
    --name=mapped --rw=randwrite --bs=8k --ioengine=mmap
}

test_fio_verifies_what_it_wrote_even_with_two_disks_gone() {
  start_pool
  run_fio
  unmount_pool
  rm -r d1 d2
  mount_pool -o rebuild_delay=never
  run_fio --verify_only
}

test_the_filesystem_stressors_of_stress_ng_find_no_fault() {
  local stressor arguments=()
  expect_log 'cannot reach [0-9]+ of the open files'
  start_pool
  for stressor in access chmod chown copy-file dentry dir dirdeep fallocate fcntl filename flock \
    fpunch hdd link lockf mknod rename seek symlink sync-file utime xattr; do
    arguments+=("--$stressor" 1)
  done
  stress-ng --temp-path mnt --verify --seed "$SEED" --timeout 5 "${arguments[@]}" \
    --copy-file-bytes 128M --fallocate-bytes 8M --hdd-bytes 8M --seek-size 8M --sync-file-bytes 8M \
    --dirdeep-inodes 500
  assert_equal "$(ls -A mnt)" '' "what is left"
  assert_sound
}

run_tests "$@"
