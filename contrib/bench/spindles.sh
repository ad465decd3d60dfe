# shellcheck shell=bash disable=SC2154 # run, measure.sh and drives.sh set the rest
# On modelled 7,200 rpm disks: mendfs beside btrfs, and its rebuilds beside --code rs.

SAMPLE_SECONDS=4
LONG_SAMPLE_SECONDS=10
DRIVE_RATE=200e6 # as in spindle/drive.c
COPY_RATE=110000000
RECORDINGS=16
stored_bytes=$((stored_mib * MIB))
# The recordings together are two thirds of what is stored elsewhere.
recording_mib=$((stored_mib / 24))

is_spindle_peer() {
  [[ " $spindle_peers " == *" $1 "* ]]
}

# cool PEER MIB [lose]: empties its caches, and readies memory for so much more in the page cache.
cool() {
  "remount_$1" "${@:3}"
  touch_free_memory $(($2 + stored_mib / 3))
}

# The model alone

# probe_drive MEASURE FIGURE FIO-OPTION...
probe_drive() {
  modelled fio --name=bench --filename="${devices[0]}" --output=fio.json --output-format=json \
    --direct=1 --ioengine=libaio --runtime=2 "${@:3}"
  record "model-$1" model "$(result "$2")"
}

measure_model() {
  local run speed='.read.bw_bytes / 1e6'
  attach_drives 1
  probe_drive stream "$speed" --rw=read --bs=1M --iodepth=4
  probe_drive random .read.iops --rw=randread --bs=4k --iodepth=32
  for run in 256K 4M 16M; do
    probe_drive "skip-$run" "$speed" --rw=read --bs=256k --iodepth=4 --zonemode=strided \
      --zonesize=$run --zoneskip=$run
  done
  probe_drive flush .write.iops --rw=write --bs=4k --fsync=1 --ioengine=psync
  take_down
}

# Beside btrfs

# read_stored MEASURE PEER: for a limited time, since btrfs is slow with a disk gone.
read_stored() {
  modelled workload --rw=read --bs=1M --size="${stored_mib}M" --runtime=$LONG_SAMPLE_SECONDS
  record "$1" "$2" "$(result .read.bw_bytes) / 1e6"
}

spindle_write() {
  touch_free_memory $((stored_mib * 4 / 3))
  modelled write_big_file "$stored_mib"
  record hdd-write "$1" "$stored_bytes / 1e6 / $seconds"
}

spindle_read() {
  cool "$1" "$stored_mib"
  read_stored hdd-read "$1"
}

spindle_random() {
  "remount_$1"
  modelled workload --rw=randread --bs=4k --size="${stored_mib}M" --runtime=$SAMPLE_SECONDS
  record hdd-random "$1" "$(result .read.iops)"
}

spindle_scrub() {
  cool "$1" 0
  modelled "scrub_$1"
  record hdd-scrub "$1" "$seconds"
}

spindle_fsync() {
  "remount_$1"
  modelled append_and_sync $SAMPLE_SECONDS
  record hdd-fsync "$1" "$(result .write.iops)"
}

# The first sync reaches a FUSE daemon, and the second all of btrfs.
copy_tree() {
  cp -R small mnt/
  sync mnt/small
  sync --file-system mnt
}

stat_tree() {
  find mnt/small -ls >/dev/null
}

# tar reads nothing if it sees that it writes to /dev/null.
read_tree() {
  tar -c mnt/small | cat >/dev/null
}

spindle_files() {
  local verb
  for verb in copy stat read; do
    "remount_$1"
    modelled "${verb}_tree"
    record "hdd-tree-$verb" "$1" "$seconds"
  done
}

# One program writes a large file while another reads one.
write_and_read() {
  run_fio --bs=1M --runtime=$LONG_SAMPLE_SECONDS --filename=big --rw=read --size="${stored_mib}M" \
    --name=writer --directory=mnt --ioengine=psync --fallocate=none --thread \
    --bs=1M --runtime=$LONG_SAMPLE_SECONDS --filename=more --rw=write --size=$((stored_mib / 2))M
  rm mnt/more
}

# measure_crowded_memory JOB COMMAND...: the command starts the job.
measure_crowded_memory() {
  remount_mendfs
  tell_drives on
  "${@:2}" >/dev/null
  write_and_read
  tell_drives off
  await is_finished "$1"
  record "hdd-memory-$1" mendfs "$(peak_memory)"
}

is_finished() {
  [[ $(pool_status ".$1.state") == "done" ]]
}

# One pool serves for all of these.
measure_spindle_peer() {
  local name
  "spin_up_$1"
  if wanted write; then
    spindle_write "$1"
  elif wanted read random scrub degraded memory; then
    write_big_file "$stored_mib"
  fi
  for name in read random scrub fsync files; do
    if wanted $name; then "spindle_$name" "$1"; fi
  done
  if [[ $1 == mendfs ]] && wanted memory; then measure_crowded_memory scrub "$MENDFS" scrub mnt; fi
  if wanted degraded memory; then cool "$1" "$stored_mib" lose; fi
  if wanted degraded; then read_stored hdd-degraded-read "$1"; fi
  if [[ $1 == mendfs ]] && wanted memory; then measure_crowded_memory rebuild replace_drive; fi
  spin_down
}

spin_down() {
  if [[ -e mnt/.mendfs/status ]]; then peak_memory >>peaks; fi
  take_down
}

# Beside Reed-Solomon

# degraded_pool CODE DISKS DATA PARITY MIB: full, at rest, cold, and with a disk gone.
degraded_pool() {
  spin_up_mendfs "$2" --code "$1" --data "$3" --parity "$4"
  write_big_file "$5"
  run_job clean
  cool mendfs 0 lose
}

# In bytes a second, by the daemon's clock, since --wait looks only five times a second.
rebuild_speed() {
  pool_status '.rebuild | .bytes_rebuilt * 1000 / .elapsed_ms'
}

# Adds a line to `work`: a survivor's busy time and seeks.
replace_and_count() {
  local survivors busy_before seeks_before busy seeks
  mapfile -t survivors < <(printf '%s\n' "${!devices[@]}" | grep -vxe "$LOST" -e "$vacant")
  read -r busy_before seeks_before < <(drive_work "${survivors[@]}")
  modelled replace_drive --wait
  read -r busy seeks < <(drive_work "${survivors[@]}")
  awk "BEGIN { print $busy - $busy_before, $seeks - $seeks_before }" >>work
}

# The time of a repair depends on the chunk's place in its stripe, and these stripes are too few to
# average that out on one disk. So each of the others is lost too, and rebuilt onto the one before.
replace_the_others() {
  local first=$LOST LOST=$LOST disk
  for disk in $(seq $(($1 - 1)) -1 0 | grep -vx "$first"); do
    vacant=$LOST LOST=$disk
    format_drive "$vacant"
    cool mendfs 0 lose
    replace_and_count
  done
}

# measure_replacement CODE DATA PARITY: for the prediction, Reed-Solomon goes first.
measure_replacement() {
  local layout=$2+$3 vacant=$(($2 + $3)) busy seeks
  degraded_pool "$1" $(($2 + $3)) "$2" "$3" "$stored_mib"
  rm -f work
  replace_and_count
  record "hdd-replace-$layout" "$1" "$seconds"
  record "hdd-rebuild-$layout" "$1" "100 * $(rebuild_speed) / $DRIVE_RATE"
  [[ $1 == rs ]] || replace_the_others $(($2 + $3))
  read -r busy seeks < <(awk '{ busy += $1; seeks += $2 } END { print busy / NR, seeks / NR }' work)
  record "hdd-busy-$layout" "$1" "$busy"
  record "hdd-seeks-$layout" "$1" "$seeks"
  if [[ $1 == rs ]]; then
    reed_solomon_busy=$busy
  elif is_spindle_peer rs; then
    record "hdd-predicted-$layout" "$1" "$reed_solomon_busy * $(
      "$MENDFS" code --json --media hdd --code "$1" --data "$2" --parity "$3" | jq .disk_time)"
  fi
  spin_down
}

# Placement is random, so the time is taken per byte that the lost disk held.
measure_spindle_spread() {
  degraded_pool "$1" "$DRIVES" 4 2 $((2 * stored_mib))
  modelled run_job rebuild
  (($(pool_status .rebuild.bytes_rebuilt) > 0)) || die "the lost disk held nothing: raise SIZE"
  record hdd-spread "$1" "1e9 / $(rebuild_speed)"
  spin_down
}

# for_codes FUNCTION ARGUMENT...
for_codes() {
  if is_spindle_peer rs; then "$1" rs "${@:2}"; fi
  if is_spindle_peer mendfs; then "$1" coupled "${@:2}"; fi
}

# mendfs alone

# Timed commits cut the stripes of a slow copy short, and the cleaner may then copy them again.
measure_slow_copy() {
  local before
  spin_up_mendfs
  before=$(device_bytes written)
  modelled workload --rw=write --bs=1M --size="${stored_mib}M" --rate=$COPY_RATE --end_fsync=1
  run_job clean
  remount_mendfs
  record hdd-copy-written mendfs "$(($(device_bytes written) - before)) / $stored_bytes"
  spin_down
}

# measure_playing FILE SUBJECT: these are counts, so the model stays off.
measure_playing() {
  local requests bytes
  remount_mendfs
  requests=$(device_requests) bytes=$(device_bytes read)
  run_fio --filename="$1" --rw=read --bs=1M --size=${recording_mib}M
  record hdd-order-requests "$2" $(($(device_requests) - requests))
  record hdd-order-bytes "$2" "$(($(device_bytes read) - bytes)) / $((recording_mib * MIB))"
}

# A remount forgets which files were written, so only `clean` puts them in order.
measure_order() {
  spin_up_mendfs
  write_big_file $recording_mib
  run_fio --filename=download --rw=randwrite --bs=16k --size=${recording_mib}M --end_fsync=1
  run_fio --filename_format="recording\$filenum" --nrfiles=$RECORDINGS --rw=write --bs=64k \
    --file_service_type=roundrobin --filesize=${recording_mib}M --end_fsync=1
  measure_playing big "in order"
  measure_playing download download
  measure_playing recording7 recording
  run_job clean
  measure_playing big "in order, cleaned"
  measure_playing download "download, cleaned"
  measure_playing recording7 "recording, cleaned"
  spin_down
}

# measure_reshape SUBJECT OPTION...: to 4+2 in large stripes, from cold. The model gets no room back
# from deleted files, so the pool holds half as much as the others.
measure_reshape() {
  local before bytes=$((stored_bytes / 2))
  cool mendfs 0
  before=$(device_bytes read)
  modelled "$MENDFS" reshape --wait "${@:2}" mnt >/dev/null
  record hdd-reshape "$1" "$bytes / 1e6 / $seconds"
  record hdd-reshape-read "$1" "$(($(device_bytes read) - before)) / $bytes"
  record hdd-reshape-memory "$1" "$(peak_memory)"
  spin_down
}

measure_reshapes() {
  local disk
  spin_up_mendfs
  touch_free_memory $((stored_mib * 2 / 3))
  modelled write_big_file $((stored_mib / 2))
  record hdd-reshape "writing" "$stored_bytes / 2 / 1e6 / $seconds"
  spin_down

  spin_up_mendfs 6 --data 4 --parity 2 --media flash
  write_big_file $((stored_mib / 2))
  measure_reshape "from small stripes" --media hdd

  spin_up_mendfs 6 --data 2 --parity 1
  for disk in 3 4 5; do "$MENDFS" remove --wait mnt "$scratch/loop/m$disk/pool" >/dev/null; done
  write_big_file $((stored_mib / 2))
  for disk in 3 4 5; do "$MENDFS" add mnt "$scratch/loop/m$disk/pool"; done
  measure_reshape "from 2+1" --data 4 --parity 2 --stripe-size 256M
}

measure_spindle_round() {
  local layout beside_btrfs=(write read random scrub fsync files degraded)
  if wanted model; then measure_model; fi
  if is_spindle_peer mendfs && wanted "${beside_btrfs[@]}" memory; then measure_spindle_peer mendfs; fi
  if is_spindle_peer btrfs && wanted "${beside_btrfs[@]}"; then measure_spindle_peer btrfs; fi
  for layout in 4+2 8+2 6+3; do
    wanted rebuild $layout || continue
    for_codes measure_replacement "${layout%+*}" "${layout#*+}"
    if is_spindle_peer clay && [[ $layout != 4+2 ]]; then
      measure_replacement clay "${layout%+*}" "${layout#*+}"
    fi
  done
  if wanted spread; then for_codes measure_spindle_spread; fi
  if is_spindle_peer mendfs && wanted copy; then measure_slow_copy; fi
  if is_spindle_peer mendfs && wanted order; then measure_order; fi
  if is_spindle_peer mendfs && wanted reshape; then measure_reshapes; fi
  if [[ -e peaks ]]; then record hdd-memory mendfs "$(sort -n peaks | tail -n 1)"; fi
  rm -f peaks
}

section_spindles() {
  local round most_stored=$stored_mib
  ((stored_mib >= 96 && stored_mib <= 8192)) || die "SIZE must be from 96 to 8192 on these disks"
  if wanted files; then make_small_files; fi
  if wanted spread; then most_stored=$((2 * stored_mib)); fi
  # With parity and a rebuilt disk, and a journal on each.
  start_drives $((most_stored * 7 / 4 + DRIVES * 80))
  for ((round = 0; round < spindle_rounds; round++)); do measure_spindle_round; done
  unmount_below drives
}
