# shellcheck shell=bash disable=SC2154 # run and filesystems.sh set the rest
# Sets mendfs or btrfs up at `mnt` on modelled hard disks, and empties its caches by remounting.

DRIVES=12
DRIVE_MIB=4096
LOST=2 # the disk that lose_btrfs takes

# start_drives STOCK_MIB: they last until unmounted. A real disk never waits for a processor, so
# the model goes before everything else.
start_drives() {
  local mountpoints
  mapfile -t mountpoints < <(seq -f drives/%g 0 $((DRIVES - 1)))
  mkdir -p "${mountpoints[@]}"
  nice -n -15 "$programs/spindle/spindle" $DRIVE_MIB "$1" "${mountpoints[@]}"
}

# tell_drives on|off|erase
tell_drives() {
  local drive
  for drive in drives/*; do
    if [[ -e $drive/control ]]; then echo "$1" >>"$drive/control"; fi
  done
}

# modelled COMMAND...: times it with the model on. Everything else runs with the model off.
modelled() {
  tell_drives on
  timed "$@"
  tell_drives off
}

# drive_work DISK...: the seconds that they have been busy and their seeks, on average.
drive_work() {
  local disk
  for disk; do cat "drives/$disk/control"; done |
    awk '{ busy += $1; seeks += $2 } END { print busy / NR, seeks / NR }'
}

# attach_drives COUNT: empty ones, as `devices`.
attach_drives() {
  local disk queue
  tell_drives erase
  for ((disk = 0; disk < $1; disk++)); do
    devices+=("$(losetup --find --show --direct-io=on --sector-size 4096 "drives/$disk/disk")")
    raw_devices+=("${devices[-1]}")
    queue=/sys/block/${devices[-1]##*/}/queue
    (($(<"$queue/../loop/dio"))) || die "the page cache would hide the modelled disks"
    echo 1 >"$queue/rotational"
  done
  mkdir -p mnt
}

# mount_drive DISK
mount_drive() {
  mkdir -p "loop/m$1"
  mount -o noatime,no_prefetch_block_bitmaps "${devices[$1]}" "loop/m$1"
}

# format_drive DISK: and mounts it.
format_drive() {
  echo erase >>"drives/$1/control"
  mkfs.ext4 -q -F -m0 -i 65536 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 \
    "${devices[$1]}" 2>mkfs.log || die "$(<mkfs.log)"
  mount_drive "$1"
}

# spin_up_mendfs [DISKS CREATE-OPTION...]: with one more disk to rebuild onto, if there is one.
spin_up_mendfs() {
  local disk directories
  (($#)) || set -- 6 --data 4 --parity 2
  attach_drives $(($1 < DRIVES ? $1 + 1 : $1))
  for disk in "${!devices[@]}"; do format_drive "$disk"; done
  mapfile -t directories < <(seq -f loop/m%g/pool 0 $(($1 - 1)))
  create_pool "${@:2}" "${directories[@]}"
  mount_pool loop/m0/pool
}

spin_up_btrfs() {
  attach_drives 6
  mkfs.btrfs --quiet --nodiscard --data raid6 --metadata raid1c3 "${devices[@]}" >/dev/null 2>&1
  mount -o noatime "${devices[0]}" mnt
}

# remount_mendfs [lose]: the disks too. Each daemon's peak memory goes into `peaks`.
remount_mendfs() {
  local disk present
  peak_memory >>peaks
  unmount_pool
  for disk in "${!devices[@]}"; do
    mountpoint -q "loop/m$disk" || continue
    umount "loop/m$disk"
    if [[ ${1-} != lose || $disk != "$LOST" ]]; then mount_drive "$disk"; fi
  done
  present=(loop/m*/pool)
  mount_pool "${present[0]}" 2>mount.log || die "$(<mount.log)"
}

# remount_btrfs [lose]
remount_btrfs() {
  if [[ ${1-} == lose ]]; then
    lose_btrfs
  else
    umount mnt
    mount -o noatime "${devices[0]}" mnt
  fi
}

# Onto the disk that is `vacant`, or else the last.
replace_drive() {
  "$MENDFS" replace "$@" mnt "$scratch/loop/m$LOST/pool" \
    "$scratch/loop/m${vacant:-$((${#devices[@]} - 1))}/pool" >/dev/null
}

# run_job JOB: to its end.
run_job() {
  "$MENDFS" "$1" --wait mnt >/dev/null
}

scrub_mendfs() {
  run_job scrub
}

scrub_btrfs() {
  btrfs scrub start -B mnt >/dev/null
}
