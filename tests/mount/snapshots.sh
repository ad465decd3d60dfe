#!/bin/bash
# Snapshots and clones, as their users meet them.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

SHOTS=mnt/.mendfs/snapshots

# describe DIRECTORY: all that can be seen of a tree, but for inode numbers.
describe() (
  cd "$1"
  find . -printf '%p %y %m %U %G %n %s %b %T@ %C@ %l\n' | sort
  find . -type f -exec cksum {} + | sort
  find . -print0 | sort -z | xargs -0 getfattr -hd -m- -e hex
)

assert_looks() { describe "$1" | diff "$2" - || fail "$1 is not as in $2"; }

listed() { mendfs snapshot list --json "${2:-mnt}" | jq -c "$1"; }

chunks_are_under() { (($(chunk_bytes "${DISKS[@]}") < $1)); }

make_tree() {
  put_file big 5M
  put_file small 3000
  mkdir -p mnt/dir/deep mnt/private
  echo secret >mnt/private/note
  chmod 700 mnt/private
  echo inner >mnt/dir/deep/inner
  ln mnt/small mnt/dir/twin
  ln -s ../small mnt/dir/link
  mkfifo mnt/pipe
  echo end | dd of=mnt/sparse bs=1M seek=9 status=none
  setfattr -n user.colour -v red mnt/small
  setfacl -m u:65534:--- mnt/big
}

change_tree() {
  seeded_bytes 100K patch | dd of=mnt/big bs=1000 seek=1500 conv=notrunc status=none
  setfacl -b mnt/big
  setfattr -n user.colour -v blue mnt/small
  mv mnt/dir mnt/moved
  rm -r mnt/private mnt/pipe
  echo new >mnt/new
  echo filled | dd of=mnt/sparse bs=1M seek=3 conv=notrunc status=none
}

test_a_snapshot_stays_as_it_was_and_nothing_changes_it() {
  local shot=$SHOTS/first change
  start_pool -o allow_other
  make_tree
  describe mnt >first
  assert_equal "$(mendfs snapshot create mnt first)" first
  kill_daemon
  mount_pool -o allow_other
  change_tree
  describe mnt >second
  mendfs clean --wait mnt
  assert_looks $shot first
  assert_equal "$(stat -c %i $shot/small)" "$(stat -c %i $shot/dir/twin)"
  refute test $shot/small -ef mnt/small
  for change in "touch $shot/small" "touch $shot/new" "tee -a $shot/small" "rm $shot/small" \
    "chmod 600 $shot/big" "mkdir $shot/dir/new" "rmdir $shot/dir/deep" "mv $shot/big $shot/b" \
    "ln -s a $shot/b" "setfattr -n user.a $shot/big" "setfattr -x user.colour $shot/small" \
    "ln mnt/new $shot/new" "truncate -s 0 $shot/big"; do
    # shellcheck disable=SC2086
    assert_error 'read-only' $change </dev/null
  done
  assert_error 'cross-device' ln $shot/small mnt/stolen
  refute rmdir $shot
  as_nobody cmp $shot/small expected/small
  assert_error denied as_nobody cat $shot/private/note
  assert_error denied as_nobody cat $shot/big
  assert_error denied as_nobody cat mnt/.mendfs/diff
  assert_error denied as_nobody tee mnt/.mendfs/control <<<'snapshot delete first'
  assert_looks $shot first

  assert_equal "$(mendfs snapshot diff mnt first | tr '\t\n' ' ,')" \
    "M /,M /big,- /dir,- /dir/deep,- /dir/deep/inner,- /dir/link,- /dir/twin,+ /moved,\
+ /moved/deep,+ /moved/deep/inner,+ /moved/link,+ /moved/twin,+ /new,- /pipe,- /private,\
- /private/note,M /small,M /sparse,"
  assert_error 'unmount it first' mendfs snapshot rollback mnt first
  unmount_pool
  mendfs extract --snapshot first d0 saved big
  cmp saved/big expected/big
  assert_match "$(mendfs snapshot rollback d0 first)" 'before-rollback-'
  assert_equal "$(mendfs snapshot diff d0 first)" ""
  mount_pool
  assert_looks mnt first
  assert_looks $SHOTS/before-rollback-* second
  assert_sound
}

test_names_are_checked_and_pruned() {
  local name
  start_pool
  assert_match "$(mendfs snapshot create mnt)" '^20[0-9]{2}-[0-9-]{5}T[0-9.]{8}$'
  control snapshot create
  assert_status '.snapshots == 2'
  mendfs snapshot delete mnt "$(listed '.[0].name' | tr -d '"')" "$(listed '.[1].name' | tr -d '"')"
  for name in 2025-{11-30T12,12-30T08,12-31T07,12-31T08,12-31T09}.00.00 2025-12-31T09.30.00 \
    2025-02-30T00.00.00 'my own'; do
    control "snapshot create '$name'"
  done
  assert_error already mendfs snapshot create mnt 'my own'
  for name in '' .. a/b $'a\nb' "$(printf '%0300d' 0)"; do
    assert_error name mendfs snapshot create mnt "$name"
  done
  assert_error 'no snapshot named' mendfs snapshot delete mnt absent
  assert_error 'no snapshot named' mendfs snapshot diff mnt 'my own' absent
  assert_exit 2 mendfs snapshot prune mnt
  assert_equal "$(mendfs snapshot prune --dry-run --keep-monthly 5 mnt | wc -l)" 4
  mendfs snapshot prune --keep-hourly 2 --keep-daily 2 mnt
  assert_equal "$(find $SHOTS -mindepth 1 -printf '%f,')" \
    '2025-12-30T08.00.00,2025-12-31T08.00.00,2025-12-31T09.30.00,2025-02-30T00.00.00,my own,'
}

test_a_copy_takes_no_room_and_an_open_file_outlives_its_snapshot() {
  local before held
  start_pool
  put_file big 8M
  sync_pool
  before=$(chunk_bytes "${DISKS[@]}")
  cp mnt/big mnt/copy
  control snapshot create one
  rm mnt/big mnt/copy
  assert_equal "$(listed 'map(.unique_bytes)')" "[$((8 * MIB))]"
  await_status ".snapshot_bytes == $((8 * MIB))"
  cp $SHOTS/one/copy mnt/big
  assert_equal "$(listed 'map(.unique_bytes)')" '[0]'
  await_status '.snapshot_bytes == 0'
  mendfs clean --wait mnt
  chunks_are_under $((before + MIB))
  verify_files

  rm mnt/big
  exec {held}<$SHOTS/one/big
  mendfs snapshot delete mnt one
  refute test -e $SHOTS/one
  control snapshot create one
  refute test -e $SHOTS/one/big
  mendfs clean --wait mnt
  cmp - expected/big <&"$held"
  exec {held}<&-
  eventually chunks_are_under 1
  assert_sound
}

test_a_pool_that_snapshots_fill_says_so_and_can_be_emptied() {
  use_loop_disks 3 48M
  create_pool --data 2 --parity 1 --stripe-size 1M
  mount_pool
  assert_error 'no space' dd if=/dev/zero of=mnt/big bs=1M
  control snapshot create full
  rm mnt/big
  await_status '.advice // "" | test("snapshots hold")'
  assert_error 'no space' dd if=/dev/zero of=mnt/more bs=1M count=8
  mendfs snapshot delete mnt full
  dd if=/dev/zero of=mnt/more bs=1M count=30 status=none
  assert_sound
}

test_data_that_only_a_snapshot_holds_is_rebuilt_and_its_damage_named() {
  local disk
  expect_log 'past repair' 'scrub failed'
  start_pool
  put_file big 3M
  control snapshot create old
  rm mnt/big
  lose_disks d1 d2
  rebuild_pool
  unmount_pool
  hide_disks d0 d3
  mendfs extract --snapshot old d1 saved
  cmp saved/big expected/big
  return_disks d0 d3
  for disk in d0 d1 d2 d3; do rot_chunk "$(nth_chunk $disk 1)"; done
  assert_error '/.mendfs/snapshots/old/big' mendfs fsck d0
  mount_pool
  refute mendfs scrub --wait mnt
  await_status '.damaged_files == ["/.mendfs/snapshots/old/big"]'
  refute cp $SHOTS/old/big mnt/copy
  rm mnt/copy
  control snapshot delete old
  await_healthy
}

run_tests "$@"
