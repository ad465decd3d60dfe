# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# Whether waits grow with the pool, at 4+2 in plain directories, with a disk lost.

FEW_STRIPES=1000
MANY_STRIPES=$((2000000 / SHRINK))
PROBE_SECONDS=20

# The rebuild makes its plan, and then waits for its rate: forged stripes have no chunks to read.
mount_forged() {
  OPTIONS=rebuild_rate=1${OPTIONS:+,$OPTIONS} mount_pool "disks/$1/d0" 2>/dev/null
}

# forge_pool SUBJECT STRIPES: the first mount after the loss moves a mirror, and is not measured.
forge_pool() {
  create_pool --data 4 --parity 2 "disks/$1"/d{0..5}
  "$programs/waits" forge "$scratch/disks/$1/d5" "$2"
  rm -r "disks/$1/d5"
  mount_forged "$1"
  await has_all_mirrors
  unmount_pool
}

has_all_mirrors() {
  (($(pool_status .mirrors) == 3))
}

# The probe begins at once, while the census and the rebuild's plan go through every stripe.
measure_waits() {
  timed mount_forged "$1"
  record waits-mount "$1" "$seconds * 1000"
  record waits-fsync "$1" "$("$programs/waits" probe mnt/log $PROBE_SECONDS)"
  unmount_pool
}

section_waits() {
  local round
  forge_pool few $FEW_STRIPES
  forge_pool many $MANY_STRIPES
  for ((round = 0; round < REPEATS; round++)); do
    measure_waits few
    measure_waits many
  done
  take_down
}
