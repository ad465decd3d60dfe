#!/bin/bash
# The main job: lose a backing directory, carry on, and rebuild it.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

test_a_source_tree_and_a_large_file_survive_any_two_losses_before_and_after_a_rebuild() {
  create_pool --data 4 --parity 2
  mount_pool -o rebuild_delay=never
  mkdir expected
  rsync -a --include='*/' --include='*.[ch]' --include='*.sh' --exclude='*' --prune-empty-dirs \
    "$SOURCE_DIR"/{src,tests} expected/
  cp -a expected/. mnt/
  put_file large 36000001
  verify_redundancy

  mount_pool -o rebuild_delay=never
  lose_disks d2
  compare_files
  assert_match "$(<mnt/.mendfs/status)" degraded
  assert_exit 1 mendfs status mnt
  control rebuild
  await_status '.state == "healthy" and .tolerates == 2 and .rebuild.state == "done"'
  assert_exit 0 mendfs status mnt
  assert_ratio "read per byte rebuilt" "$(status .rebuild.bytes_read)" \
    "$(status .rebuild.bytes_rebuilt)" 2.5 2.7
  assert_status '.rebuild | .bytes_bound <= .bytes_read and .bytes_read < .bytes_reed_solomon'
  assert_status '.rebuild.bytes_read == ([.disks[].rebuild_bytes_read] | add)'
  assert_match "$(daemon_log)" Reed-Solomon
  EVERY_LOSS=1 verify_redundancy
}

test_each_directory_is_rebuilt_with_exactly_the_chunks_it_lost() {
  local disk before
  start_pool
  fill_pool
  for disk in "${DISKS[@]}"; do
    before=$(chunk_sums "$disk")
    assert_match "$before" chunks-
    lose_disks "$disk"
    assert_status '.state == "degraded" and .tolerates == 1'
    rebuild_pool
    assert_equal "$(chunk_sums "$disk")" "$before" "what $disk holds"
  done
  verify_redundancy
}

test_a_loss_under_load_is_rebuilt_by_itself_while_writes_go_on() {
  start_pool -o rebuild_delay=1
  fill_pool
  keep_writing
  eventually rm -rf d0
  await_status '.rebuild.state == "done" and .state == "healthy"'
  await_writes
  stop_writing
  verify_redundancy
}

test_a_directory_that_was_emptied_in_place_is_rebuilt_by_itself() {
  start_pool -o rebuild_delay=1
  fill_pool files 3M
  eventually rm -rf d3/*
  await_status '.rebuild.state == "done" and .state == "healthy"'
  unmount_pool
  verify_without d0 d1
}

test_with_two_directories_gone_the_pool_mounts_takes_writes_and_rebuilds() {
  start_pool
  fill_pool before
  lose_disks d1 d4
  assert_status '.state == "degraded" and .tolerates == 0'
  fill_pool degraded 3M
  verify_files
  fill_pool remounted 3M
  rebuild_pool
  verify_redundancy
}

test_a_pool_mounts_degraded_and_raises_the_alarm_whichever_directory_died() {
  local disk
  printf '#!/bin/sh\nenv >>"%s/alarms"\n' "$PWD" >alarm
  chmod +x alarm
  start_pool
  fill_pool files 2M
  for disk in "${DISKS[@]}"; do
    unmount_pool
    rm -r "$disk"
    : >alarms
    mount_pool -o "rebuild_delay=never,on_event=$PWD/alarm"
    assert_status ".state == \"degraded\" and disk(\"$disk\").state == \"missing\""
    eventually grep -qF "$PWD/$disk" alarms
    compare_files
    rebuild_pool
  done
}

test_other_layouts_and_codes_survive_all_the_losses_they_promise() {
  local layout data parity code
  for layout in 2:1:coupled 3:2:plain 3:2:rs 6:3:coupled 4:4:coupled; do
    IFS=: read -r data parity code <<<"$layout"
    mkdir "$data+$parity$code"
    cd "$_"
    mapfile -t DISKS < <(seq -f d%g 0 $((data + parity - 1)))
    create_pool --data "$data" --parity "$parity" --code "$code" --stripe-size 2M
    mount_pool -o rebuild_delay=never
    fill_pool files 5M
    lose_disks d1
    rebuild_pool
    unmount_pool
    verify_without "${DISKS[@]: -parity}"
    cd ..
  done
}

test_reads_at_every_row_chunk_and_stripe_edge_get_the_right_bytes() {
  local hidden
  start_pool
  probe mnt write-offsets $((5 * MIB + 8))
  unmount_pool
  for hidden in 0 1 2; do
    hide_disks "${DISKS[@]:1:hidden}"
    mount_pool -o ro
    probe mnt read-edges
    unmount_pool
    return_disks "${DISKS[@]:1:hidden}"
  done
}

test_plain_umount_loses_nothing() {
  start_pool -o commit=1000
  put_file unsynced 3000001
  umount mnt
  await_daemon
  verify_files
}

test_an_unusable_layout_is_refused_and_changes_nothing() {
  local before
  mkdir -p disks/{used,a,bound}
  cd disks
  touch used/file
  ln -s a link
  mount --bind a bound
  before=$(snapshot .)
  assert_error 'at least 6 directories' mendfs create --data 4 --parity 2 a b c
  assert_error '--parity takes a number from 1 to 4' mendfs create --data 1 --parity 5 a b c d e f
  assert_error 'not empty' mendfs create b c used
  assert_error 'twice' mendfs create b a ./a/
  assert_error 'twice' mendfs create b a link
  assert_error 'twice' mendfs create b a bound
  assert_error 'inside' mendfs create b a a/inner
  assert_equal "$(snapshot .)" "$before"
}

test_a_pool_that_cannot_be_opened_safely_is_refused_and_not_changed() {
  local before
  mendfs create other{0..2}
  start_pool
  fill_pool files 2M
  mkdir second
  assert_error 'in use' mendfs mount d3 second
  refute is_mounted second
  unmount_pool

  before=$(snapshot d? other?)
  assert_error 'not empty' mendfs create "${DISKS[@]}"
  assert_error 'another pool' mendfs mount d0:other0 mnt
  hide_disks d1 d2 d3
  assert_error 'missing' mendfs mount d0 mnt
  return_disks d1 d2 d3
  assert_equal "$(snapshot d? other?)" "$before"

  before=$(snapshot other?)
  hide_disks d5
  mv other0 d5
  "$MENDFS" mount d0 mnt -o rebuild_delay=0
  assert_status 'disk("d5") | .state == "missing" and (.trouble | test("another pool"))'
  refute mendfs rebuild --wait mnt
  compare_files
  mendfs unmount mnt
  mv d5 other0
  assert_equal "$(snapshot other?)" "$before"
}

test_a_read_only_mount_writes_nothing_even_when_degraded() {
  local before
  start_pool
  fill_pool files 3M
  kill_daemon
  rm -r d0
  rot_chunk "$(nth_chunk d1 1)"
  before=$(snapshot d?)
  mount_pool -o ro,rebuild_delay=0
  compare_files
  assert_error 'read-only' touch mnt/new
  unmount_pool
  assert_equal "$(snapshot d?)" "$before"
}

run_tests "$@"
