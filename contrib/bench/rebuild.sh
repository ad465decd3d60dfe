# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# Rebuilds where reading is the limit, beside --code rs. bindfs makes the links and disks slow.

LINK_RATE=$((64 * MIB))
LINK_DATA_MIB=256
DISK_RATE=$((24 * MIB))
# Small stripes, so that there are enough of them to spread evenly.
SPREAD_STRIPE=4M
SPREAD_DATA_MIB=640

# throttle NAME OPTION...: shows disks/NAME at links/NAME.
throttle() {
  mkdir -p "disks/$1" "links/$1"
  bindfs --multithreaded "${@:2}" "disks/$1" "links/$1"
}

lose_directory() {
  # The daemon may add a file while rm is at work.
  await rm -rf "$1"
  await is_degraded
  drop_caches
}

# linked_pool CODE DATA PARITY [BINDFS OPTION...]: all its disks are read through one slow link.
linked_pool() {
  local directories
  mapfile -t directories < <(seq -f links/all/d%g 0 $(($2 + $3 - 1)))
  throttle all --read-rate=$LINK_RATE "${@:4}"
  create_pool --code "$1" --data "$2" --parity "$3" "${directories[@]}"
  mount_pool links/all/d0
  write_big_file $LINK_DATA_MIB
}

# measure_link CODE DATA PARITY
measure_link() {
  linked_pool "$@"
  lose_directory disks/all/d2
  rebuild_pool
  record "link-$2+$3" "$1" "$seconds"
  take_down
}

# record_application SUBJECT
record_application() {
  record application-read "$1" "$(result .read.bw_bytes) / 1e6"
  record application-p99 "$1" "$(result '.read.clat_ns.percentile["99.000000"]') / 1e6"
}

# An application reads for a second alone, then until a rebuild ends or it has read everything.
# The link caches nothing, or it would soon hold all of so small a pool.
measure_application() {
  local reads=(--rw=randread --bs=128k --direct=1 --size="${LINK_DATA_MIB}M") reader
  linked_pool "$1" 4 2 -o direct_io
  workload "${reads[@]}" --runtime=1 --randseed=1
  record_application "$1, no rebuild"

  lose_directory disks/all/d2
  fio "${fio_options[@]}" --filename=big "${reads[@]}" &
  reader=$!
  rebuild_pool
  kill -INT $reader 2>/dev/null || true
  wait $reader || true
  record_application "$1"
  record application-rebuild "$1" "$seconds"
  take_down
}

# lose_disk NAME: takes its filesystem away, so that it cannot be rebuilt in place.
lose_disk() {
  umount --lazy "links/$1"
  await is_degraded
  drop_caches
}

# Twelve disks lose one and rebuild it onto a spare, then lose another and have none.
measure_spread() {
  local disk
  for disk in d{0..11} spare; do
    throttle "$disk" --read-rate=$DISK_RATE --write-rate=$DISK_RATE
  done
  create_pool --code "$1" --data 4 --parity 2 --stripe-size $SPREAD_STRIPE \
    --spare links/spare/pool links/d{0..11}/pool
  mount_pool links/d0/pool
  write_big_file $SPREAD_DATA_MIB

  lose_disk d10
  rebuild_pool
  record spare "$1" "$(pool_status .rebuild.bytes_rebuilt) / 1e6 / $seconds"

  lose_disk d11
  rebuild_pool
  record spread "$1" "$(pool_status .rebuild.bytes_rebuilt) / 1e6 / $seconds"
  record spread-balance "$1" "$(pool_status \
    '[.disks[] | select(.state == "online").rebuild_bytes_read] | max / (add / length)')"
  take_down
}

section_rebuild() {
  local round code
  for ((round = 0; round < REPEATS; round++)); do
    for code in coupled rs; do
      measure_link $code 4 2
      measure_link $code 6 3
      measure_spread $code
    done
  done
  for code in coupled rs; do measure_application $code; done
}
