# shellcheck shell=bash disable=SC2034,SC2154 # variables are shared with run and the sections
# Clocks, counters and workloads. Everything works in the scratch directory, on the mount `mnt`.

MIB=$((1 << 20))

# wanted PART...: whether any of them is to be measured.
wanted() {
  local name
  for name; do
    if [[ ! ${ONLY:-} || " $ONLY " == *" $name "* ]]; then return 0; fi
  done
  return 1
}

# record MEASURE SUBJECT EXPRESSION: the measures are described in measures.tsv.
record() {
  local value
  value=$(awk "BEGIN { printf \"%.6g\", $3 }")
  printf '%s\t%s\t%s\n' "$1" "$2" "$value" >>"$samples"
  printf '  %-22s %-18s %s\n' "$1" "$2" "$value"
}

# is_recorded MEASURE SUBJECT
is_recorded() {
  grep -q "^$1"$'\t'"$2"$'\t' "$samples"
}

# timed COMMAND...: sets `seconds`, and `cpu` to the whole machine's busy time, so that the work of
# kernel threads is counted just as a daemon's is.
timed() {
  local busy start
  busy=$(busy_ticks)
  start=$EPOCHREALTIME
  "$@"
  seconds="($EPOCHREALTIME - $start)"
  cpu="($(($(busy_ticks) - busy)) / $(getconf CLK_TCK))"
}

busy_ticks() {
  awk '/^cpu / { print $2 + $3 + $4 + $7 + $8 }' /proc/stat
}

sum() {
  awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# device_counters read|written: the kernel's count of bytes, a line for each of `devices`.
device_counters() {
  local device stat field=2
  [[ $1 == read ]] || field=6
  for device in "${devices[@]}"; do
    read -ra stat <"/sys/block/${device##*/}/stat"
    echo $((stat[field] * 512))
  done
}

device_bytes() {
  device_counters "$1" | sum
}

# How many reads `devices` have been asked for.
device_requests() {
  local device
  for device in "${devices[@]}"; do cat "/sys/block/${device##*/}/stat"; done | sum
}

# touch_free_memory MIB: the host of a virtual machine takes back memory that lies free, and whoever
# uses it next pays. So the page cache is filled with a hole, and emptied again.
touch_free_memory() {
  truncate -s "$1M" hole
  cat hole >/dev/null
  rm hole
}

# Empties the page cache, which also holds the loop devices' images.
drop_caches() {
  sync
  echo 3 >/proc/sys/vm/drop_caches
}

# workload OPTION...: runs fio on mnt/big.
workload() {
  run_fio --filename=big "$@"
}

run_fio() {
  fio "${fio_options[@]}" "$@"
}
fio_options=(--name=bench --directory=mnt --output=fio.json
  --output-format=json --ioengine=psync --fallocate=none --thread --group_reporting)

# result FILTER: a figure from the last workload.
result() {
  sed -n '/^{/,$p' fio.json | jq -e ".jobs[0] | $1"
}

write_big_file() {
  workload --rw=write --bs=1M --size="$1M" --end_fsync=1
}

# append_and_sync SECONDS
append_and_sync() {
  run_fio --filename=journal --rw=write --bs=4k --size=256M --fsync=1 --create_on_open=1 \
    --runtime="$1"
}

# A tree at `small`, to copy from.
make_small_files() {
  [[ -d small ]] || "$programs/files" make small 400 0 1 8300 8192 >/dev/null
}

pool_status() {
  jq -er "$1" mnt/.mendfs/status.json
}

# The most memory that the daemon has had, in MiB.
peak_memory() {
  awk '/^VmHWM:/ { print $2 / 1024 }' "/proc/$(pool_status .pid)/status"
}

# await COMMAND...: retries for up to a minute.
await() {
  local end=$((SECONDS + 60))
  until "$@"; do
    ((SECONDS < end)) || die "gave up waiting for: $*"
    sleep 0.05
  done
}
