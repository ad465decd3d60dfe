#!/bin/bash
# POSIX behaviour, one feature to a test. Most of the work is in probe/.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# describe: all that the mount says of its files.
describe() (
  cd mnt
  find . -printf '%p %i %y %m %U %G %n %s %T@ %C@ %l\n' | sort
  find . -type f -exec cksum {} + | sort
  find . -exec stat -c '%n %w' {} + | sort
  getfattr -hRd -m - -e hex .
)

assert_survives_remount() {
  describe >before
  remount_pool
  describe | diff -a before -
}

# check PROBE-COMMAND: it passes, and what it leaves is the same after a remount.
check() {
  start_pool -o allow_other,suid,dev
  probe mnt "$1"
  assert_survives_remount
}

test_hard_links() { check hard-links; }
test_symbolic_links() { check symbolic-links; }
test_special_files() { check special-files; }
test_files_open_after_unlink() { check open-after-unlink; }
test_rename_with_noreplace_exchange_and_whiteout() { check renames; }
test_files_made_without_a_name() { check nameless-files; }
test_names_are_bytes_up_to_255() { check byte-names; }
test_times_have_nanoseconds_and_change_when_they_should() { check times; }
test_extended_attributes() { check xattrs; }
test_trusted_attributes_are_hidden_from_users() { check trusted-xattrs; }
test_changing_a_file_clears_setuid_and_setgid() { check setuid-bits; }
test_a_setgid_directory_passes_on_its_group() { check setgid-directory; }
test_permissions_and_the_sticky_bit_are_enforced() { check permissions; }
test_seek_finds_data_and_holes() { check holes; }
test_fallocate_punches_zeroes_and_extends() { check allocation; }
test_direct_and_cached_io_agree() { check direct-io; }
test_copy_file_range() { check copy-range; }
test_appends_from_four_processes_stay_whole() { check appending; }
test_file_locks() { check locks; }

test_a_listing_gives_each_entry_once_while_others_come_and_go() {
  start_pool
  probe mnt listing
}

test_birth_times_are_kept_also_by_snapshots() {
  local born
  start_pool
  touch before mnt/file
  born=$(stat -c %.9W mnt/file)
  assert_that "${born/./} >= $(stat -c %.9Y before | tr -d .)" "the birth time"
  echo more >>mnt/file
  touch -d 2001-01-01 mnt/file
  assert_equal "$(ls mnt/.mendfs/snapshots)" ''
  control snapshot create one
  assert_equal "$(ls mnt/.mendfs/snapshots)" one "a listing that the kernel had kept"
  remount_pool
  assert_equal "$(stat -c %.9W mnt/{,.mendfs/snapshots/one/}file | uniq)" "$born"
}

# flags_in DIRECTORY: those of what the probe's `protection` leaves.
flags_in() { env -C "$1" lsattr -d immutable log sealed logs owned source | tr -d - | xargs; }

test_immutable_and_append_only_flags_bind_and_are_kept() {
  local flags='i immutable a log i sealed a logs ad owned source' changed
  start_pool -o allow_other
  probe mnt protection
  probe mnt protected-mapping
  control snapshot create one
  assert_equal "$(flags_in mnt)" "$flags"
  assert_equal "$(flags_in mnt/.mendfs/snapshots/one)" "$flags"
  assert_error read-only chattr -i mnt/.mendfs/snapshots/one/immutable
  changed=$(stat -c %z mnt/immutable)
  chattr -i mnt/immutable
  refute test "$(stat -c %z mnt/immutable)" = "$changed"
  rm mnt/immutable
  chattr +i mnt/source mnt/logs/hard
  unmount_pool

  # Only on a filesystem of its own can the copy be thrown away with its flags.
  mkdir out
  mount -t tmpfs out out
  assert_match "$(mendfs extract d0 out/now logs 2>&1)" 'without chattr \+i: it has several names'
  mendfs extract --snapshot one d0 out/then
  assert_equal "$(flags_in out/then)" "$flags"
  mendfs snapshot rollback d0 one
  mount_pool
  assert_equal "$(flags_in mnt)" "$flags"
  assert_equal "$(cat mnt/mapped)" new.
  assert_error 'not permitted' rm mnt/immutable
}

mount_overlay() { mount -t overlay o -o lowerdir=mnt/lower,upperdir=mnt/upper,workdir=mnt/work merged; }

test_overlayfs_keeps_its_upper_layer_here() {
  start_pool -o allow_other,suid,dev
  mkdir -p mnt/{lower/tree/sub,upper,work} merged
  echo text | tee mnt/lower/{moved,removed,written,emptied,tree/sub/hidden}
  chmod 6777 mnt/lower/{written,emptied}
  mount_overlay
  mv merged/moved merged/renamed
  rm -r merged/removed merged/tree
  mkdir merged/tree
  as_nobody tee -a merged/written <<<more
  as_nobody truncate -s 0 merged/emptied
  umount merged
  remount_pool
  mount_overlay
  assert_equal "$(find merged -mindepth 1 -printf '%P %m\n' | sort | xargs)" \
    'emptied 777 renamed 644 tree 755 written 777'
  assert_equal "$(cat merged/{renamed,written} | xargs)" 'text text more'
  umount merged
}

# use_acls DIRECTORY: prints what comes of it, to be compared with the host's filesystem.
use_acls() (
  cd "$1"
  echo secret >file
  chmod 600 file
  refute as_nobody cat file
  setfacl -m u:65534:rw file
  as_nobody cat file
  stat -c %a file
  chmod g-rw file
  refute as_nobody cat file
  mkdir shared
  setfacl -m d:u:65534:rwx,d:o::- shared
  (umask 077 && mkdir shared/sub && touch shared/sub/file && mkfifo shared/fifo)
  as_nobody touch shared/sub/theirs
  touch plain
  setfacl -m u::rwx,g::r,o::- plain
  touch setgid
  chown 65534:4242 setgid
  chmod 2755 setgid
  as_nobody setfacl -m u:1:r setgid
  find . -mindepth 1 | sort | xargs getfacl -n
  find . -mindepth 1 | sort | xargs getfattr -m -
)

test_access_control_lists_behave_as_on_ext4() {
  use_loop_disks 1 16M
  rmdir loop/m0/lost+found
  use_acls loop/m0 >on-ext4
  DISKS=()
  start_pool -o allow_other
  use_acls mnt >on-mendfs
  diff on-ext4 on-mendfs
  assert_survives_remount
}

test_under_allow_other_the_controls_and_backing_files_stay_private() {
  start_pool -o allow_other
  fill_pool files 2M
  as_nobody cmp {expected,mnt}/files/big
  assert_error denied as_nobody tee mnt/.mendfs/control <<<scrub
  assert_status '.scrub.state == "idle"'
  assert_equal "$(find d? -mindepth 1 -perm /077)" '' "what others may use"
}

test_inode_numbers_are_never_used_again() {
  local i
  start_pool
  for i in 1 2 3; do
    touch mnt/{a,b}
    stat -c %i mnt/{a,b} >>numbers
    rm mnt/{a,b}
    if ((i == 1)); then remount_pool; else sync_pool; kill_daemon; mount_pool; fi
  done
  assert_equal "$(sort -u numbers | wc -l)" 6 "the count of different numbers"
}

test_nfs_file_handles_outlive_the_daemon_but_not_the_file() {
  local name
  start_pool
  mkdir -p mnt/a/b
  echo text >mnt/a/b/file
  touch mnt/gone
  for name in a/b/file a/b gone; do probe mnt save-handle $name >"${name##*/}.handle"; done
  rm mnt/gone
  mv mnt/a/b mnt/a/moved
  remount_pool
  touch mnt/new
  assert_equal "$(probe mnt with-handle cat <file.handle)" text
  # To name a directory, the kernel must find its parents.
  assert_equal "$(probe mnt with-handle 'readlink /proc/self/fd/0' <b.handle)" "$PWD/mnt/a/moved"
  assert_error stale probe mnt with-handle cat <gone.handle
}

test_scattered_writes_to_a_shared_mapping_of_a_sparse_gibibyte() {
  local pieces=2000
  start_pool
  mkdir expected
  probe expected map-pieces $((1024 * MIB)) $pieces
  probe mnt map-pieces $((1024 * MIB)) $pieces
  assert_ratio "written to the disks per byte" "$(status '[.disks[].bytes_written] | add')" \
    $((pieces * 16384)) 1.4 2.5
  verify_files
}

run_model() { SEED=$((SEED + RANDOM)) probe . model mnt/file expected/file 1200; }

test_random_io_matches_a_model_while_disks_go_and_are_rebuilt() {
  start_pool -o cache_size=4M
  mkdir expected
  run_model
  lose_disks d1
  run_model
  lose_disks d3
  remount_pool
  run_model
  control rebuild
  run_model
  await_healthy
  verify_redundancy
}

run_tests "$@"
