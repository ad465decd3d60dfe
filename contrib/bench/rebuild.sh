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
  rm -rf "$1"
  await is_degraded
  drop_caches
}

application=(--rw=randread --bs=128k --direct=1 --size="${LINK_DATA_MIB}M" --time_based)

# record_application SUBJECT
record_application() {
  record application-read "$1" "$(result .read.bw_bytes) / 1e6"
  record application-p99 "$1" "$(result '.read.clat_ns.percentile["99.000000"]') / 1e6"
}

# An application reads, alone and then for as long as a rebuild lasts.
measure_application() {
  local reader
  drop_caches
  workload "${application[@]}" --runtime=1
  record_application "$1, healthy"

  lose_directory disks/all/d3
  fio "${fio_options[@]}" "${application[@]}" --runtime=600 &
  reader=$!
  rebuild_pool
  kill -INT $reader
  wait $reader || true
  record_application "$1"
  record application-rebuild "$1" "$seconds"
}

# measure_link CODE DATA PARITY: all survivors are read through one slow link.
measure_link() {
  local directories
  mapfile -t directories < <(seq -f links/all/d%g 0 $(($2 + $3 - 1)))
  throttle all --read-rate=$LINK_RATE
  create_pool --code "$1" --data "$2" --parity "$3" "${directories[@]}"
  mount_pool links/all/d0
  write_big_file $LINK_DATA_MIB

  lose_directory disks/all/d2
  rebuild_pool
  record "link-$2+$3" "$1" "$seconds"
  if [[ $2+$3 == 4+2 ]]; then measure_application "$1"; fi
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
}
