#!/bin/bash
# Pages of the metadata that are spoilt on every mirror. PAGES=all tries each in turn.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

query() { sqlite3 -separator ' ' "file:$(first_mirror)/meta.db?immutable=1" "$1"; }

first_page() { query "SELECT min(pageno) FROM dbstat WHERE name = '$1' AND pagetype = '$2'"; }

# Leaves the pool unmounted, with a copy of its disks in `whole`.
make_pool() {
  expect_log 'no good copy' 'cannot use the metadata' 'metadata pages'
  start_pool
  mkdir -p expected/many
  seeded_bytes 300K many |
    split -b 1500 -d -a 3 --additional-suffix=-has-a-name-that-takes-some-room - expected/many/
  cp -r expected/many mnt
  put_file big 5M
  seeded_bytes 100K junk >mnt/junk
  sync_pool
  remount_pool
  put_file newest 40K
  rm mnt/junk
  unmount_pool
  mkdir whole
  cp -a "${DISKS[@]}" whole
}

# spoil PAGE: starts again from the whole pool.
spoil() {
  local disk
  rm -rf "${DISKS[@]}" out
  cp -a whole/* .
  for disk in $(mirror_disks); do
    corrupt "$disk/meta.db" $((($1 - 1) * 4096 + 200))
    # The log is spent, but still has the first page.
    if (($1 == 1)); then corrupt "$disk/meta.log" 16; fi
  done
}

# differing DIRECTORY: the expected files that it lacks, or has with other bytes.
differing() {
  (cd expected && find . -type f -exec md5sum {} +) >sums
  (cd "$1" && { md5sum --quiet -c ../sums 2>/dev/null || :; }) | sed 's/^\.//; s/: FAILED.*//'
}

bytes_changed() {
  assert_equal "$(stat -c %s "$1")" "$(stat -c %s expected/newest)" "the size of $1"
  { cmp -l expected/newest "$1" || :; } | wc -l
}

# try_page PAGE TREE: only a page of the tail may cost data, and then only that of the newest file.
try_page() {
  local status=0 may_lose=''
  [[ $2 == tail ]] && may_lose=/newest
  spoil "$1"
  mendfs extract d0 out 2>said || status=$?
  assert_match "$(differing out)" "^($may_lose)?\$"
  if [[ $(differing out) ]]; then grep -q '/newest: lost .* bytes' said; fi
  assert_equal "$status" "$([[ -s said ]] && echo 1 || echo 0)" "extract's status for page $1"

  mount_pool
  seeded_bytes 3M more >after
  cp after mnt
  sync_pool
  unmount_pool
  mendfs fsck --repair d0 >said || assert_equal $? 1 "fsck's status for page $1"
  mount_pool
  await_healthy
  cmp after mnt/after
  assert_match "$(differing mnt)" "^($may_lose)?\$"
  if [[ $(differing mnt) ]]; then refute test -e mnt/newest; fi
  unmount_pool
}

test_a_lost_page_costs_only_its_own_rows() {
  local page tree wanted
  make_pool
  wanted="number IN (1, 2) OR number IN (SELECT min(pageno) FROM dbstat
    WHERE name IN ('inode', 'extent', 'chunk') AND pagetype = 'leaf' GROUP BY name)"
  [[ ${PAGES:-} == all ]] && wanted=1
  query "WITH page (number) AS (SELECT 1 UNION SELECT number + 1 FROM page
      WHERE number < $(query 'PRAGMA page_count'))
    SELECT number, ifnull((SELECT name FROM dbstat WHERE pageno = number), 'none') FROM page
    WHERE $wanted" >chosen
  assert_that "$(wc -l <chosen) >= 5"
  while read -ru 3 page tree; do try_page "$page" "$tree"; done 3<chosen
  note "$(wc -l <chosen) pages"
}

test_a_loss_stays_in_the_status_until_fsck_acknowledges_it() {
  make_pool
  spoil "$(first_page tail overflow)"
  assert_error '/newest: lost [0-9]+ bytes' mendfs extract d0 out
  # The page's bytes lie across two blocks of the file.
  assert_that "$(bytes_changed out/newest) <= 8192" "the bytes lost"
  mount_pool
  assert_error 'Input/output' cat mnt/newest
  put_file after 100K
  remount_pool
  assert_status '.state == "failed" and .damaged_files == ["/newest"]'
  assert_status '(.advice | contains("fsck --repair")) and .damaged_ranges[0].length <= 4076'
  unmount_pool
  assert_exit 4 mendfs fsck d0
  assert_exit 1 mendfs fsck --repair d0 >said
  grep -q '^/newest: moved to /lost+found/' said
  assert_exit 0 mendfs fsck d0
  mount_pool
  await_healthy
  assert_that "$(bytes_changed mnt/lost+found/*-newest) <= 4076" "the bytes lost"
  assert_match "$(getfattr --only-values -n user.mendfs.lost mnt/lost+found/*)" ' of /newest$'
  rm -r expected/newest mnt/lost+found
  verify_redundancy
}

test_the_status_names_the_files_that_a_lost_page_hides() {
  local hidden
  make_pool
  spoil "$(query "SELECT pageno FROM dbstat WHERE name = 'inode' AND path = '/001/'")"
  assert_error '/many/.*owner, mode and times are lost' mendfs extract d0 out ./many/
  assert_equal "$(differing out | sort | xargs)" '/big /newest' 'what was not asked for'
  mendfs extract d0 other big
  mount_pool
  hidden=$(cd mnt && { stat many/* 2>&1 >/dev/null || :; } | grep -o 'many/[-a-z0-9]*' | sort)
  assert_that "$(wc -l <<<"$hidden") > 10" "the number of files hidden"
  await_status ".damaged_files | length == $(wc -l <<<"$hidden")"
  assert_equal "$(status '.damaged_files[][1:]' | sort)" "$hidden"
  assert_status '.state == "failed"'
  put_file after 100K
  unmount_pool
  assert_exit 1 mendfs fsck --repair d0
  verify_files
  await_healthy
}

run_tests "$@"
