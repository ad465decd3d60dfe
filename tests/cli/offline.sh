#!/bin/bash
# Commands on an unmounted pool.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

make_filled_pool() {
  start_pool
  fill_pool files 3M
  unmount_pool
}

test_status_tells_the_state_and_writes_nothing() {
  local before
  make_filled_pool
  before=$(snapshot d?)
  assert_match "$(mendfs status d3)" 'healthy \(not mounted\)'
  hide_disks d0
  assert_exit 1 mendfs status d0:d1
  hide_disks d1 d2
  assert_exit 2 mendfs status d3
  hide_disks d3 d4
  assert_exit 2 mendfs status --json d5 >status.json
  jq -e '.state == "failed" and .pid == null and .advice != null' status.json
  return_disks d{0..4}
  assert_equal "$(snapshot d?)" "$before" 'the pool'
}

test_jobs_run_in_the_foreground() {
  make_filled_pool
  rm -r d1
  assert_match "$(mendfs rebuild d0)" 'Reed-Solomon'
  mendfs status d1
  rm -r d2
  mendfs replace d0 d2 d6
  mendfs add d0 d7
  mendfs remove d0 d3
  mendfs scrub d7
  assert_error 'mounted pool' mendfs pause d0
  DISKS=(d0 d1 d{4..7})
  verify_without d0 d4
}

test_fsck_finds_and_repairs() {
  local before disk
  make_filled_pool
  mendfs fsck d0
  corrupt "$(chunk_files d1 | sed -n 1p)" 100000
  rm -r d2
  before=$(snapshot d?)
  assert_exit 4 mendfs fsck d0
  assert_equal "$(snapshot d?)" "$before" 'the pool'
  assert_exit 1 mendfs fsck --repair d0
  mendfs fsck --repair d0
  for disk in d0 d1 d2; do rm "$(chunk_files "$disk" | sed -n 1p)"; done
  assert_exit 4 mendfs fsck --repair d0 >report
  grep ' /files/' report
}

# listing DIRECTORY: all that extract should keep.
listing() (
  cd "$1"
  find . -printf '%p %y %m %U:%G %T@ %l\n' | sort
  find . ! -type d -printf '%p %s %n\n' | sort
  find . -print0 | sort -z | xargs -0 getfattr -hd -m - -e hex
  find . -type f -exec cksum {} + | sort
)

test_extract_keeps_everything() {
  local wanted before
  start_pool
  fill_pool files 3M
  (
    cd mnt
    mkdir -p many locked/inner
    touch many/{1..100} $'odd\n\xff' locked/inner/file
    ln locked/inner/file second-name
    ln -s ../nowhere link
    mkfifo fifo
    mknod null c 1 3
    seeded_bytes 4K sparse | dd of=sparse bs=1M seek=20 status=none
    truncate -s 40M sparse
    setfattr -n user.colour -v blue files/100
    setfacl -m u:12:r,d:u:13:rw many
    chown -h 12:34 files/1 link
    chmod 6751 files/1
    chmod 0 locked
    touch -d @1000000000.123456789 files
  )
  wanted=$(listing mnt)
  unmount_pool
  rm -r d0 d4
  before=$(snapshot d?)
  mendfs extract d1 out
  assert_equal "$(listing out)" "$wanted" 'the copy'
  assert_that "$(stat -c %b out/sparse) < 100" 'keeping holes'
  assert_equal "$(stat -c %t:%T out/null)" 1:3
  assert_equal "$(snapshot d?)" "$before" 'the pool'
}

test_extract_takes_paths_and_overwrites_nothing() {
  start_pool
  mkdir mnt/a
  fill_pool a/b 1M
  put_file top 10
  put_file other 10
  unmount_pool
  mendfs extract d0 out /a/b/100 ./a/b/big top
  assert_equal "$(find out -type f | sort | xargs)" 'out/a/b/100 out/a/b/big out/top'
  cmp expected/a/b/big out/a/b/big
  echo mine >out/top
  assert_error '/top: .*exists' mendfs extract d0 out top
  assert_equal "$(<out/top)" mine
  assert_error '/absent: .*no such file' mendfs extract d0 out absent other
  cmp expected/other out/other
  assert_error 'inside the backing directory' mendfs extract d0 d1/out
}

test_extract_saves_what_it_can() {
  local offset length lost=0
  start_pool
  put_file big 8M
  unmount_pool
  # Any stripe has data on one of three disks; the other three make up for none of it.
  hide_disks d0 d1
  rm "$(chunk_files d2 | sed -n 2p)"
  assert_exit 1 mendfs extract d3 out 2>losses
  while read -r length offset; do
    fallocate -p -o "$offset" -l "$length" expected/big
    lost=$((lost + length))
  done < <(sed -n 's|^mendfs: /big: lost \([0-9]*\) bytes at offset |\1 |p' losses)
  assert_that "$lost > 0 && $lost <= 2 << 20" 'losing part of one stripe'
  cmp expected/big out/big
}

run_tests "$@"
