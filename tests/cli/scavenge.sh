#!/bin/bash
# extract --scavenge, on pools that were written through a mount.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

# The last file is long enough to take all before it out of the database.
make_filled_pool() {
  start_pool
  fill_pool files 3M
  rm {expected,mnt}/files/0
  put_file $'odd\n\xff/last' 1M
  unmount_pool
}

# listing DIRECTORY: all that a summary keeps.
listing() (cd "$1" && find . -type f -printf '%p %m %U:%G %T@ %s\n' | sort)

test_one_directory_leads_to_all_files_with_two_disks_and_the_metadata_gone() {
  local wanted before
  start_pool
  mkdir -p expected/a/b
  fill_pool files 3M
  rm {expected,mnt}/files/0
  seeded_bytes 5000 kept >expected/a/b/kept
  chown 12:34 expected/a/b/kept
  chmod 4751 expected/a/b/kept
  touch -d @1000000000.123456789 expected/a/b/kept
  cp -a expected/a mnt
  put_file last 1M
  wanted=$(listing mnt/a)
  unmount_pool
  rm -rf d?/meta.* d0 d4
  before=$(snapshot d?)
  mendfs extract --scavenge d1 out >said
  diff -r expected out
  assert_equal "$(listing out/a)" "$wanted" 'the copy'
  assert_equal "$(snapshot d?)" "$before" 'the pool'
  assert_match "$(<said)" 'Scavenged 11 files.*renames, deletions, truncations.*database'
}

test_it_decodes_clay_stripes_and_mends_their_damage() {
  DISKS=(d{0..6})
  create_pool --data 4 --parity 3 --code clay --helpers 5 --stripe-size 2M
  mount_pool
  put_file big 3M
  unmount_pool
  rm -rf d?/meta.* d0 d4
  corrupt "$(chunk_files d1 | sed -n 1p)" 100000
  mendfs extract --scavenge d1 out
  diff -r expected out
}

test_it_needs_no_labels_and_mends_damage() {
  make_filled_pool
  rm -f d?/{meta.*,label*,lock}
  corrupt "$(chunk_files d1 | sed -n 1p)" 100000
  truncate -s 10000 "$(chunk_files d2 | sed -n 2p)"
  mendfs extract --scavenge d1:d2:d3:d4:d5:./d5 out
  diff -r expected out
}

test_with_more_gone_it_lists_its_losses_and_gives_no_wrong_byte() {
  local offset length
  start_pool
  put_file big 9M
  unmount_pool
  rm d?/chunks-*/*/*40000001.{0,4,5} d?/chunks-*/*/*40000003.{2,3,4}
  assert_exit 1 mendfs extract --scavenge d0 out 2>losses >said
  grep -q 'stripe .*40000003: too little is left' losses
  grep -q 'Nothing is known of 1 stripes' said
  sed -n 's|^mendfs: /big: lost \([0-9]*\) bytes at offset |\1 |p' losses >ranges
  assert_equal "$(cut -d' ' -f1 ranges | xargs)" "$((512 << 10)) $(((2 << 20) - 4096))"
  while read -r length offset; do fallocate -p -o "$offset" -l "$length" expected/big; done <ranges
  cmp expected/big out/big
}

test_an_unmount_leaves_only_less_than_a_mebibyte_out_of_stripes() {
  start_pool
  put_file first $(((1 << 20) - 1))
  remount_pool
  assert_equal "$(chunk_files d?)" '' 'the chunk files'
  put_file second 1
  unmount_pool
  mendfs extract --scavenge d0 out
  diff -r expected out
}

test_a_pool_within_a_pool_is_only_files() {
  make_filled_pool
  mkdir inner
  mv d? inner
  rm -r expected
  start_pool
  mkdir expected
  find inner -path '*/chunks-*' -type f -exec cp --parents -t expected {} +
  cp -r expected/inner mnt
  sync_pool
  put_file last 1M
  unmount_pool
  mendfs extract --scavenge d0 out
  diff -r expected out
}

test_stripes_of_format_1_are_counted_and_left() {
  tar -xf "$TESTS_DIR/format/version-1.tar.xz"
  assert_error 'format 1: [0-9]+ have no summary' \
    mendfs extract --scavenge "$(find . -name label | sed -n '1s|/label||p')" out
  assert_equal "$(ls -A out)" '' 'the copy'
}

test_it_refuses_what_it_should() {
  make_filled_pool
  mkdir empty
  mendfs create --data 1 --parity 1 e0 e1
  assert_error 'inside the backing directory' mendfs extract --scavenge d0 d1/out
  assert_error 'another pool' mendfs extract --scavenge d0:e0 out
  assert_error 'no chunk files' mendfs extract --scavenge empty out
  assert_error 'takes no PATH' mendfs extract --scavenge d0 out files
  mount_pool
  assert_error 'in use' mendfs extract --scavenge d0 out
  unmount_pool
  rm {d,e}?/label*
  assert_error 'another pool' mendfs extract --scavenge d0:e0 out
  refute test -e out
}

test_the_shell_completes_the_option() {
  # shellcheck source=/dev/null
  source "$SOURCE_DIR/contrib/completion/mendfs"
  COMP_WORDS=("$MENDFS" extract --sc) COMP_CWORD=2
  _mendfs
  assert_equal "${COMPREPLY[*]}" --scavenge
}

run_tests "$@"
