# shellcheck shell=bash
# What the scripts here share beyond tests/lib.sh: the two C tools, and control over running jobs.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

TOOLS=$(realpath -m "${TOOLS:-tests/mount}")
export MIB=$((1 << 20))

# probe DIRECTORY COMMAND [ARGUMENT...]: see probe/probe.h.
probe() { env -C "$1" "$TOOLS/probe/probe" "${@:2}"; }

# The leak check takes half the time of a short command. Daemons keep it, and so does tests/cli.
mendfs() { ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 "$MENDFS" "$@"; }

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }

# add_shim NAME: makes a directory that obeys set_fault. Its contents are kept in NAME.real.
add_shim() {
  mkdir -p "$1" "$1.real"
  "$TOOLS/shim" "$1.real" "$1.fault" "$1" &
  eventually is_mounted "$1"
}

# set_fault NAME [FAULT]: see shim.c. With no fault, the disk works again.
set_fault() {
  expect_log "/$1(/pool)? (has failed|is missing)"
  printf %s "${2:-}" >"$1.fault"
}

# await_disk DIRECTORY STATE
await_disk() { await_status "disk(\"$1\").state == \"$2\""; }

# rename_disk OLD [NEW]: keeps $DISKS in step with a replacement or removal.
rename_disk() {
  local disk kept=()
  for disk in "${DISKS[@]}"; do if [[ $disk != "$1" ]]; then kept+=("$disk"); fi; done
  DISKS=("${kept[@]}" "${@:2}")
}

# lose_disks DIRECTORY...: for good, and waits until the pool has noticed.
lose_disks() {
  local disk
  expect_log 'lacks [0-9]+ of its chunks'
  for disk; do
    # The daemon may add a file while rm is at work.
    eventually rm -rf "$disk"
    await_disk "$disk" missing
  done
}

rebuild_pool() {
  mendfs rebuild --wait mnt
  await_healthy
}

# hold_jobs: a job that is started next will wait for advance_job or release_jobs.
hold_jobs() { control pause; }

release_jobs() {
  control rebuild_rate 0
  control resume
}

# advance_job JOB PERCENT: runs a held job that far, and holds it again. At its rate the rest would
# take three seconds, however fast the machine is.
advance_job() {
  control rebuild_rate 1
  control resume
  await_status ".$1.bytes_total > 0"
  control rebuild_rate "$(status ".$1.bytes_total * (100 - $2) / 300 | floor")"
  await_status ".$1 | .bytes_done * 100 >= .bytes_total * $2"
  hold_jobs
  await_status ".$1.state == \"paused\""
}

# assert_ratio WHAT PART WHOLE LEAST MOST: notes the ratio, which must lie between the two.
assert_ratio() {
  # awk would take a missing figure for 0, and 0 / 0 lies between any bounds.
  [[ $# == 5 && "$2/$3" =~ ^[0-9]+/[1-9][0-9]*$ ]] || fail "$1 is '$2' / '$3', which is no ratio"
  note "$(awk "BEGIN { printf \"%s: %.3f\", \"$1\", $2 / $3 }")"
  awk "BEGIN { exit !($2 >= $4 * $3 && $2 <= $5 * $3) }" ||
    fail "$1 is $2 / $3, which is not between $4 and $5"
}

# assert_sound: fsck finds nothing wrong. Leaves the pool unmounted.
assert_sound() {
  if is_mounted mnt; then unmount_pool; fi
  mendfs fsck "$(disk_list)"
}

# chunk_sums DIRECTORY: the names and checksums of its chunk files.
chunk_sums() { (cd "$1" && chunk_files . | xargs -r cksum); }

# nth_chunk DIRECTORY N: its Nth chunk file, counting from 1 in the order of the stripes.
nth_chunk() { chunk_files "$1" | sed -n "$2p"; }

# rot_chunk FILE: spoils the last three quarters, which leaves the header and checksums.
rot_chunk() {
  local size
  size=$(stat -c %s "$1")
  corrupt "$1" $((size / 4)) $((size - size / 4))
}

# keep_writing: until stop_writing, rewrites and reads back files under `busy`.
keep_writing() {
  (
    for ((i = 0; ; i++)); do
      put_file "busy/$((i % 8))" $((300000 + i % 5 * 200000)) $i
      sync "mnt/busy/$((i % 8))"
      dd if="mnt/busy/$((i % 8))" iflag=direct bs=1M status=none | cmp - "expected/busy/$((i % 8))"
      echo >>rounds
      [[ ! -e stop ]] || break
      sleep 0.05
    done
  ) &
  WRITER=$!
  await_writes
}

# await_writes: the writer gets through three more files.
await_writes() {
  touch rounds
  eventually has_lines rounds $(($(wc -l <rounds) + 3)) "$WRITER"
}

# has_lines FILE COUNT PID: fails for good if the process that writes them has ended.
has_lines() {
  (($(wc -l <"$1") < $2)) || return 0
  refute exited "$3"
  return 1
}

stop_writing() {
  touch stop
  wait "$WRITER"
  rm stop
}
