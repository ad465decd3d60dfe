# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# Many files and many extents, at 4+2 in plain directories. Each figure is from a single run.

FEW_FILES=$((100000 / SHRINK))
MANY_FILES=$((1000000 / SHRINK))
SAMPLE=$((5000 / SHRINK))
PIECES=$((1000000 / SHRINK))

start_pool() {
  create_pool --data 4 --parity 2 disks/d{0..5}
  mount_pool disks/d0
}

measure_packing() {
  local count=$((20000 / SHRINK)) stored
  start_pool
  "$programs/files" make mnt/files 100 0 1 $count 8192 >/dev/null
  stored=$(find mnt/files -type f -printf '%s\n' | sum)
  unmount_pool
  record packing mendfs "$(du -s -B1 disks | cut -f1) / $stored"
  take_down
}

# measure_population DIRECTORIES FROM TO SUBJECT: grows the tree, then works on it from cold.
measure_population() {
  local tree=(mnt/files "$1") total=$3 subject=$4
  "$programs/files" make "${tree[@]}" "$2" 1 "$total" 256 >/dev/null
  record scale-memory "$subject" "$(peak_memory)"
  unmount_pool
  drop_caches

  timed mount_pool disks/d0
  record scale-mount "$subject" "$seconds * 1000"
  record scale-stat "$subject" \
    "$("$programs/files" stat "${tree[@]}" 0 $((total / SAMPLE)) "$total")"
  record scale-create "$subject" \
    "$("$programs/files" make "${tree[@]}" "$total" 1 $((total + SAMPLE)) 256)"
  record scale-remove "$subject" \
    "$("$programs/files" remove "${tree[@]}" "$total" 1 $((total + SAMPLE)))"
}

# measure_tree DIRECTORIES NAME
measure_tree() {
  start_pool
  measure_population "$1" 0 $FEW_FILES "few, $2"
  measure_population "$1" $FEW_FILES $MANY_FILES "many, $2"
  lose_directory disks/d2
  rebuild_pool
  record scale-rebuild-memory "many, $2" "$(peak_memory)"
  take_down
}

# Makes a file a hundred times a second while `probing` exists, and prints each time taken.
probe() {
  local start
  while [[ -e probing ]]; do
    start=${EPOCHREALTIME/./}
    echo >"mnt/probe$start"
    echo $((${EPOCHREALTIME/./} - start))
    sleep 0.01
  done
}

# probed MEASURE COMMAND...: records the longest that another program had to wait meanwhile.
probed() {
  touch probing
  probe >waits &
  local prober=$!
  "${@:2}"
  rm probing
  wait $prober
  record "$1" mendfs "$(sort -n waits | tail -n 1) / 1000"
}

# The extents are freed after rm returns.
delete_big_file() {
  rm mnt/big
  until (($(du -sm disks | cut -f1) < $1 / 10 + 256)); do sleep 0.5; done
}

measure_pieces() {
  local mib=$((PIECES / 256))
  start_pool
  write_big_file $mib
  workload --rw=randwrite --bs=4k --size=${mib}M --end_fsync=1
  record pieces-write mendfs "$(result .write.iops)"
  drop_caches
  probed pieces-read-wait workload --rw=read --bs=1M --size=${mib}M --runtime=5
  record pieces-read mendfs "$(result .read.bw_bytes) / 1e6"
  timed probed pieces-delete-wait delete_big_file $mib
  record pieces-delete mendfs "$seconds"
  record pieces-memory mendfs "$(peak_memory)"
  take_down
}

# Thirty-two programs make files, and one lists them, until all are made.
crowd_in() {
  local creators
  seq -f mnt/many/%.0f $FEW_FILES | xargs -P32 -n100 touch &
  creators=$!
  while kill -0 $creators 2>/dev/null; do ls -lR mnt/many >/dev/null; done
  wait $creators
}

measure_crowd() {
  start_pool
  write_big_file $((4096 / SHRINK))
  mkdir mnt/many
  lose_directory disks/d2
  "$MENDFS" rebuild mnt >/dev/null
  probed crowd-wait crowd_in
  take_down
}

section_scale() {
  if wanted packing; then measure_packing; fi
  if wanted tenth; then measure_tree 10 tenth; fi
  if wanted all; then measure_tree 1 all; fi
  if wanted crowd; then measure_crowd; fi
  if wanted pieces; then measure_pieces; fi
}
