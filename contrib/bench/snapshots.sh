# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# What snapshots cost, at 4+2 in plain directories.

SNAPSHOTS=$((1000 / SHRINK))
TREE_FILES=$((10000 / SHRINK))
IMAGE_MIB=256

take_snapshot() {
  echo "snapshot create $1" >mnt/.mendfs/control
}

# measure_taking FILES SUBJECT: grows the tree. Each snapshot follows a change of a hundred files.
measure_taking() {
  local i
  "$programs/files" make mnt/files 100 $((100 + grown)) 1 $((100 + $1)) >/dev/null
  grown=$1
  sync mnt/files
  take_snapshot "$1.0"
  for ((i = 1; i <= 3 * REPEATS; i++)); do
    "$programs/files" "$( ((i % 2)) && echo make || echo remove)" mnt/files 100 0 1 100 >/dev/null
    sync mnt/files
    timed take_snapshot "$1.$i"
    record snapshot-take "$2" "$seconds * 1000"
    timed "$MENDFS" snapshot diff mnt "$1.$((i - 1))" "$1.$i" >/dev/null
    record snapshot-diff "$2" "$seconds * 1000"
  done
  if ((i % 2 == 0)); then "$programs/files" remove mnt/files 100 0 1 100 >/dev/null; fi
}

# age_pool SUBJECT: every pool has the same past, and in one a snapshot followed each change.
age_pool() {
  local i
  create_pool --data 4 --parity 2 "disks/$1"/d{0..5}
  mount_pool "disks/$1/d0"
  write_big_file $IMAGE_MIB
  "$programs/files" make mnt/files 100 0 1 $TREE_FILES 8192 >/dev/null
  for ((i = 0; i < SNAPSHOTS; i++)); do
    echo "$i" >>mnt/log
    echo "$i" >"mnt/files/$((i % 100))/note"
    if [[ $1 == many ]]; then take_snapshot "$i"; else echo sync >mnt/.mendfs/control; fi
  done
  unmount_pool
}

# measure_present SUBJECT ROUND: the snapshot has all that is then changed, which is the worst case.
measure_present() {
  local old=$(($2 * TREE_FILES)) new=$((($2 + 1) * TREE_FILES))
  drop_caches
  mount_pool "disks/$1/d0"
  if [[ $1 == many ]]; then take_snapshot "round$2"; fi
  record present-stat "$1" "$("$programs/files" stat mnt/files 100 $old 1 $new)"
  record present-create "$1" \
    "$("$programs/files" make mnt/files 100 $new 1 $((new + TREE_FILES)) 8192)"
  record present-remove "$1" "$("$programs/files" remove mnt/files 100 $old 1 $new)"
  touch_free_memory $((3 * IMAGE_MIB))
  timed write_big_file $IMAGE_MIB
  record present-write "$1" "$seconds * 1000"
  if [[ $1 == many ]]; then take_snapshot "image$2"; fi
  workload --rw=randwrite --bs=4k --size=${IMAGE_MIB}M --number_ios=$TREE_FILES --end_fsync=1
  record present-overwrite "$1" "1e6 / $(result .write.iops)"
  unmount_pool
}

# with_program SUBJECT COMMAND...: the subject `baseline` is another build of mendfs.
with_program() {
  if [[ $1 == baseline ]]; then MENDFS=$BASELINE "$2" "$1" "${@:3}"; else "$2" "$1" "${@:3}"; fi
}

section_snapshots() {
  local grown=0 subjects=(none many ${BASELINE:+baseline}) subject round
  if wanted taking; then
    start_pool
    measure_taking 1000 few
    measure_taking $((1000000 / SHRINK + 1000)) many
    take_down
  fi
  if wanted present; then
    for subject in "${subjects[@]}"; do with_program "$subject" age_pool; done
    for ((round = 0; round < REPEATS; round++)); do
      for subject in "${subjects[@]}"; do with_program "$subject" measure_present $round; done
    done
    take_down
  fi
}
