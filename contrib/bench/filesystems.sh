# shellcheck shell=bash disable=SC2154 # run sets the paths
# Sets each filesystem up at `mnt`, on six loop devices of its own, and takes it down again.

devices=()     # the loop devices under the current filesystem
raw_devices=() # those with no ext4 on them, which do not go away with a mount
disk_size=$((SIZE + 2048))M

ext4_disks() {
  "$top/tests/loopdisks" up loop 6 "$disk_size"
  mapfile -t devices < <(for disk in loop/m{0..5}; do findmnt -no SOURCE --mountpoint "$disk"; done)
}

add_raw_disk() {
  local image=loop/raw${#devices[@]}.img
  truncate -s "$disk_size" "$image"
  devices+=("$(losetup --find --show "$image")")
  raw_devices+=("${devices[-1]}")
}

# create_pool ARGUMENT...: quietly, since it is no news here that directories share a device.
create_pool() {
  "$MENDFS" create "$@" >create.log 2>&1 || die "$(<create.log)"
}

# mount_pool DIRECTORY
mount_pool() {
  mkdir -p mnt
  "$MENDFS" mount -o "rebuild_delay=never${OPTIONS:+,$OPTIONS}" "$1" mnt
}

unmount_pool() {
  "$MENDFS" unmount mnt
}

is_degraded() {
  [[ $(pool_status .state) == degraded ]]
}

# Rebuilds what is lost, and sets `seconds` to the time that the daemon took over it.
rebuild_pool() {
  "$MENDFS" rebuild --wait mnt >/dev/null
  # shellcheck disable=SC2034 # for the caller
  seconds=$(pool_status '.rebuild.elapsed_ms / 1000')
}

up_mendfs() {
  ext4_disks
  create_pool --data 4 --parity 2 loop/m{0..5}/pool
  mount_pool loop/m0/pool
}

up_btrfs() {
  for _ in {0..5}; do add_raw_disk; done
  mkfs.btrfs --quiet --data raid6 --metadata raid1c3 "${devices[@]}" >/dev/null 2>&1
  mount -o noatime "${devices[0]}" mnt
}

up_mergerfs() {
  ext4_disks
  mergerfs -o category.create=mfs,minfreespace=16M,cache.files=off "$scratch/loop/m?" mnt
}

# All six bricks run in the client's process, which spares GlusterFS the network.
up_gluster() {
  local i
  ext4_disks
  for i in {0..5}; do
    mkdir "loop/m$i/brick"
    translator "posix$i" storage/posix "option directory $scratch/loop/m$i/brick"
    translator "locks$i" features/locks "subvolumes posix$i"
    translator "brick$i" performance/io-threads "subvolumes locks$i"
  done >volume
  {
    translator stripes cluster/disperse "option redundancy 2" "subvolumes $(echo brick{0..5})"
    translator writes performance/write-behind "subvolumes stripes"
    translator reads performance/read-ahead "subvolumes writes"
    translator attributes performance/md-cache "subvolumes reads"
  } >>volume
  glusterfs --volfile="$scratch/volume" --log-file="$scratch/gluster.log" "$scratch/mnt"
  await test -d mnt/.
}

# translator NAME TYPE LINE...
translator() {
  printf '%s\n' "volume $1" "type $2" "${@:3}" end-volume
}

# The third disk dies.
lose_mendfs() {
  rm -rf loop/m2/pool
  await is_degraded
}

lose_btrfs() {
  umount mnt
  wipefs --quiet --all "${devices[2]}"
  btrfs device scan --forget "${devices[2]}"
  mount -o noatime,degraded "${devices[0]}" mnt
}

replace_mendfs() {
  "$MENDFS" rebuild --wait mnt >/dev/null
}

replace_btrfs() {
  btrfs replace start -B -K -f 3 "${devices[2]}" mnt >/dev/null
}

# unmount_below DIRECTORY...: whatever is mounted at or below them, the latest first.
unmount_below() {
  local directory target
  for directory; do
    findmnt -rno TARGET | awk -v below="$scratch/$directory/" 'index($0 "/", below) == 1' | tac |
      while read -r target; do umount --lazy "$target"; done
  done
}

# Unmounts the filesystem and frees its disks.
take_down() {
  if [[ -e mnt/.mendfs/status ]]; then unmount_pool || true; fi
  unmount_below mnt links loop
  if ((${#raw_devices[@]})); then losetup --detach "${raw_devices[@]}"; fi
  devices=() raw_devices=()
  rm -rf --one-file-system loop disks links
}

# The same, after an error or an interruption.
abandon() {
  jobs -p | xargs -r kill 2>/dev/null || true
  tell_drives off || true
  take_down
  unmount_below drives
}
