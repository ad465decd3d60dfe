#!/bin/bash
# Bytes that rot, and disks or metadata that come back from the past.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

has_same_chunks() { [[ $(chunk_sums "$1") == "$2" ]]; }

test_a_read_heals_the_rotten_chunks_it_meets() {
  local before chunk
  start_pool
  put_file big 12M
  unmount_pool
  before=$(chunk_sums d1)
  # Roles rotate, so some of these hold data, which reading the file must meet.
  for chunk in $(chunk_files d1); do rot_chunk "$chunk"; done
  chunk_sums d1 >rotten
  verify_files
  assert_status 'disk("d1").checksum_errors > 0 and disk("d0").checksum_errors == 0'
  await_status '.rebuild.repaired > 0 and .state == "healthy"'
  refute has_same_chunks d1 "$(<rotten)"
  mendfs scrub --wait mnt
  has_same_chunks d1 "$before"
}

test_a_scrub_repairs_rotten_cut_swapped_and_missing_chunks() {
  local before
  expect_log 'lacks' 'cut short' 'No such file'
  start_pool
  put_file big 12M
  unmount_pool
  before=$(chunk_sums d0 && chunk_sums d3)
  rot_chunk "$(nth_chunk d0 1)"
  corrupt "$(nth_chunk d3 1)" 0
  truncate -s 10000 "$(nth_chunk d0 2)"
  cp "$(nth_chunk d3 4)" "$(nth_chunk d3 3)"
  corrupt "$(nth_chunk d3 5)" 300000 1
  rm "$(nth_chunk d0 6)"
  mount_pool -o rebuild_delay=never
  mendfs scrub --wait mnt
  await_healthy
  assert_equal "$(chunk_sums d0 && chunk_sums d3)" "$before"
  assert_sound
}

test_a_damaged_label_does_not_cost_the_disk() {
  start_pool
  fill_pool
  unmount_pool
  corrupt d0/label 16
  corrupt d1/label.copy 16
  corrupt d2/label 16
  corrupt d2/label.copy 16
  rm d3/label
  verify_files
  await_healthy
  mendfs scrub --wait mnt
  assert_status '.rebuild.bytes_rebuilt == 0'
  assert_sound
}

test_one_lost_stripe_costs_only_its_range_and_the_replacement_does_the_rest() {
  local offset length
  expect_log 'past repair' '(scrub|rebuild) failed: .* stripes could not be'
  start_pool
  put_file big 12M
  fill_pool other 2M
  unmount_pool
  rot_chunk "$(nth_chunk d2 3)"
  rot_chunk "$(nth_chunk d3 3)"
  rm -r d1
  mount_pool -o rebuild_delay=never
  refute mendfs replace --wait mnt d1 d7
  rename_disk d1 d7
  assert_equal "$(chunk_files d7 | wc -l)" $(($(chunk_files d0 | wc -l) - 1)) "chunks rebuilt"
  assert_status '.damaged_files == ["/big"] and .state == "failed" and .rebuild.failed == 1'
  assert_exit 2 mendfs status mnt

  probe . list-unreadable mnt/big expected/big >unreadable
  assert_ratio "unreadable share of a stripe" $(($(wc -l <unreadable) * 4096)) \
    "$(status .code.stripe_bytes)" 0.1 0.75
  while read -r offset length; do
    awk -v from="$offset" -v to=$((offset + length)) '$1 < from || $1 >= to' unreadable >rest
    mv rest unreadable
  done < <(status '.damaged_ranges[] | "\(.offset) \(.length)"')
  assert_equal "$(<unreadable)" '' "what is unreadable but not listed"
  diff -r expected/other mnt/other

  put_file big 3M rewritten
  await_status '.damaged_files == []'
  await_healthy
  verify_redundancy
}

test_a_damaged_files_name_is_harmless_in_status_and_log_and_goes_with_the_file() {
  local name=$'a\e[2J"\\\n\xff\xc3\xa9%s' disk
  expect_log 'past repair' '(scrub|rebuild) failed: .* stripes could not be'
  start_pool
  seeded_bytes 2M hostile >"mnt/$name"
  unmount_pool
  for disk in d0 d1 d2; do rot_chunk "$(nth_chunk $disk 1)"; done
  mount_pool -o rebuild_delay=never
  refute mendfs scrub --wait mnt
  assert_status '.damaged_files | length == 1 and (.[0] | test("é%s$"))'
  cat mnt/.mendfs/{status,status.json,metrics} >shown
  daemon_log >>shown
  # Each must show the name, or it would be harmless there for no good reason.
  assert_match "$(<mnt/.mendfs/status)" 'é%s'
  assert_match "$(daemon_log)" 'é%s'
  refute grep -q $'[\e\xff]' shown
  rm "mnt/$name"
  await_status '.damaged_files == [] and .state == "healthy"'
}

test_a_helper_that_is_rotten_makes_the_repair_decode_and_mend_both() {
  local before
  start_pool
  fill_pool
  unmount_pool
  before=$(chunk_sums d1 && chunk_sums d4)
  rot_chunk "$(nth_chunk d4 2)"
  rm -r d1
  mount_pool -o rebuild_delay=never
  rebuild_pool
  assert_status 'disk("d4").checksum_errors > 0'
  assert_equal "$(chunk_sums d1 && chunk_sums d4)" "$before"
  verify_redundancy
}

test_a_disk_from_the_past_brings_back_no_old_name_or_byte() {
  start_pool
  fill_pool kept 3M
  fill_pool changed 3M
  fill_pool deleted 3M
  unmount_pool
  cp -a d1 d1.old
  mount_pool -o rebuild_delay=never
  lose_disks d1
  rebuild_pool
  lose_disks d2
  rebuild_pool
  put_file changed/big 4M anew
  mv mnt/{changed,renamed}
  mv expected/{changed,renamed}
  rm -r {mnt,expected}/deleted
  unmount_pool

  rm -r d1
  mv d1.old d1
  # From the old disk alone, whose label and metadata must not be believed.
  mendfs mount d1 mnt
  compare_files
  mendfs scrub --wait mnt
  await_healthy
  mendfs unmount mnt
  verify_redundancy
}

test_old_metadata_is_recognised_and_deletes_nothing() {
  local mirrors disk chunks
  start_pool
  fill_pool old 2M
  unmount_pool
  mapfile -t mirrors < <(mirror_disks)
  assert_equal ${#mirrors[@]} 3 mirrors
  for disk in "${mirrors[@]}"; do mkdir -p "old/$disk"; cp "$disk"/meta.* "old/$disk"; done
  mount_pool
  fill_pool new
  unmount_pool
  chunks=$(chunk_files d?)

  for disk in "${mirrors[@]:0:2}"; do cp "old/$disk"/* "$disk"; done
  mount_pool
  mendfs scrub --wait mnt
  compare_files
  unmount_pool
  chunks=$(chunk_files d?)

  # With every copy old there is nothing to be done but to refuse.
  for disk in "${mirrors[@]}"; do
    mkdir -p "new/$disk"
    cp "$disk"/meta.* "new/$disk"
    cp "old/$disk"/* "$disk"
  done
  assert_error 'older than the pool' mendfs mount d0 mnt
  assert_error 'older than the pool' mendfs fsck --repair d0
  assert_error 'old copy of the metadata' mendfs extract d0 saved
  assert_equal "$(chunk_files d?)" "$chunks"
  for disk in "${mirrors[@]}"; do cp "new/$disk"/* "$disk"; done
  verify_files
}

test_names_and_contents_outlive_two_metadata_mirrors() {
  local disk
  start_pool
  fill_pool
  unmount_pool
  assert_equal "$(mirror_disks | wc -l)" 3 mirrors
  for disk in $(mirror_disks | sed -n 1,2p); do rm "$disk"/meta.*; done
  verify_files
  await_status '.state == "healthy" and .mirrors == 3'
  verify_redundancy
}

test_rotten_metadata_pages_are_read_from_another_mirror_after_a_crash() {
  local disk page=1
  start_pool
  fill_pool
  mkdir {mnt,expected}/many
  probe expected/many make-files 1000 8000
  cp -r expected/many mnt/
  remount_pool
  sync_pool
  probe mnt make-files 100000 8000 2>/dev/null &
  await_status '.commits > 2'
  kill_daemon
  assert_equal "$(mirror_disks | wc -l)" 3 mirrors
  # A different page of each, so that no one mirror is whole.
  for disk in $(mirror_disks); do
    corrupt "$disk/meta.db" $(($(stat -c %s "$disk/meta.db") * page++ / 4 + 100))
  done
  ln -s "$(first_mirror)" link
  mendfs fsck --repair link || assert_equal $? 1 "fsck's exit status"
  mount_pool
  find mnt -maxdepth 1 -name 'f[0-9]*' -delete
  compare_files
  assert_sound
  assert_equal "$(mirror_disks | wc -l)" 3 mirrors
  for disk in $(mirror_disks); do
    assert_equal "$(sqlite3 "file:$disk/meta.db?immutable=1" 'pragma integrity_check')" ok
  done
}

test_neither_half_of_a_split_pool_takes_writes() {
  local half
  expect_log 'too few disks are left'
  DISKS=(d{0..3})
  create_pool --data 2 --parity 2
  mount_pool
  fill_pool files 2M
  unmount_pool
  for half in 0 2; do
    hide_disks "${DISKS[@]:half:2}"
    mount_pool -o rebuild_delay=0
    compare_files
    assert_error 'read-only' touch mnt/new
    assert_status .read_only
    unmount_pool
    return_disks "${DISKS[@]:half:2}"
  done
  mount_pool
  put_file new 2M
  await_healthy
  verify_redundancy
}

run_tests "$@"
