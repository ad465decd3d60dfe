# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# Through the mount: mendfs at 4+2 beside its peers, each on fresh disks in every round.

TIMED_SECONDS=3
big_bytes=$((SIZE * MIB))

start_afresh() {
  drop_caches
  touch_free_memory $((3 * SIZE))
}

# chill PEER: mendfs has a cache of its own, which only a remount empties.
chill() {
  if [[ $1 == mendfs ]]; then
    peak_memory >>peaks
    unmount_pool
    mount_pool loop/m0/pool
  fi
  start_afresh
}

measure_write() {
  local before
  start_afresh
  before=$(device_bytes written)
  timed write_big_file "$SIZE"
  record write "$1" "$big_bytes / 1e6 / $seconds"
  record write-cpu "$1" "$cpu / ($big_bytes / 1e9)"
  sync
  record written "$1" "$(($(device_bytes written) - before)) / $big_bytes"
}

# read_big_file MEASURE PEER [STREAMS]: each stream reads its own part of the file.
read_big_file() {
  local streams=${3:-1}
  chill "$2"
  timed workload --rw=read --bs=1M --numjobs="$streams" --size=$((SIZE / streams))M \
    --offset_increment=$((SIZE / streams))M
  (($(result .read.io_bytes) == big_bytes)) || die "fio read only part of the file"
  record "$1" "$2" "$(result .read.bw_bytes) / 1e6"
}

measure_read() {
  read_big_file read "$1"
  record read-cpu "$1" "$cpu / ($big_bytes / 1e9)"
}

measure_random() {
  chill "$1"
  workload --rw=randread --bs=4k --size="${SIZE}M" --runtime=$TIMED_SECONDS
  record random "$1" "$(result .read.iops)"
}

measure_fsync() {
  append_and_sync $TIMED_SECONDS
  record fsync "$1" "$(result .write.iops)"
  rm mnt/journal
}

# sync(1) with no file named does not reach a FUSE daemon, and with one it does not reach the disks
# below a daemon that passes calls through.
copy_small_files() {
  cp -R small mnt/
  sync mnt/small
  sync
}

walk_small_files() {
  find mnt/small -size +1G
}

measure_files() {
  sync
  tar -c small | cat >/dev/null
  timed copy_small_files
  record files "$1" "$seconds"
  # GlusterFS, with its bricks in the client's process, answers find(1) with EINVAL.
  [[ $1 != gluster ]] || return 0
  walk_small_files
  timed walk_small_files
  record walk "$1" "$seconds * 1000"
}

write_four_files() {
  run_fio --filename_format="part\$jobnum" --rw=write --bs=1M --numjobs=4 \
    --size=$((SIZE / 4))M --end_fsync=1
}

measure_parallel() {
  read_big_file parallel-read "$1" 4
  start_afresh
  timed write_four_files
  record parallel-write "$1" "$big_bytes / 1e6 / $seconds"
}

# How much the disks read for 4 KiB that lay on the lost one. Those reads are told from the rest by
# going to several disks.
measure_small_degraded_read() {
  local i block
  drop_caches
  RANDOM=1
  for ((i = 0; i < 200; i++)); do
    block=$(((RANDOM << 15 | RANDOM) % (big_bytes / 4096)))
    device_counters read >before
    dd if=mnt/big of=/dev/null bs=4k skip=$block count=1 iflag=direct status=none
    device_counters read | paste before - |
      awk '$2 > $1 { disks++; bytes += $2 - $1 } END { if (disks >= 4) print bytes }'
  done >fetched
  record degraded-blocks mendfs "$(sum <fetched) / 4096 / $(wc -l <fetched)"
}

# At 4+2 the lost disk held a quarter as much as the large file.
measure_rebuild() {
  local before
  chill "$1"
  before=$(device_bytes read)
  timed "replace_$1"
  record rebuild-time "$1" "$seconds"
  record rebuild-reads "$1" "$(($(device_bytes read) - before)) / ($big_bytes / 4)"
}

# Only btrfs and mendfs are put through losing a disk.
measure_loss() {
  "lose_$1"
  if wanted degraded; then
    read_big_file degraded-read "$1"
    if [[ $1 == mendfs ]]; then measure_small_degraded_read; fi
  fi
  if wanted rebuild; then measure_rebuild "$1"; fi
}

measure_peer() {
  local name
  trap abandon EXIT
  mkdir -p loop mnt
  "up_$1"
  if wanted write read random parallel degraded rebuild; then measure_write "$1"; fi
  for name in read random; do
    if wanted $name; then "measure_$name" "$1"; fi
  done
  if [[ $1 == @(mendfs|btrfs) ]]; then
    if wanted degraded rebuild; then measure_loss "$1"; fi
    if ! wanted rebuild && wanted degraded; then "replace_$1"; fi
    if wanted parallel; then measure_parallel "$1"; fi
  fi
  if wanted fsync; then measure_fsync "$1"; fi
  # GlusterFS takes longer over this than a whole round of the others, so once is enough.
  if wanted files && ! { [[ $1 == gluster ]] && is_recorded files gluster; }; then
    measure_files "$1"
  fi
  if [[ $1 == mendfs ]]; then
    peak_memory >>peaks
    record memory mendfs "$(sort -n peaks | tail -n 1)"
    rm peaks
  fi
}

section_mount() {
  local round peer
  if wanted files; then make_small_files; fi
  for ((round = 0; round < REPEATS; round++)); do
    for peer in $PEERS; do
      # In a process of its own, so that a peer that crashes costs only the rest of its round.
      measure_peer "$peer" &
      wait $! && continue
      [[ $peer != mendfs ]] || die "mendfs failed"
      echo "$peer failed, and has fewer samples than the others." >&2
    done
  done
}
