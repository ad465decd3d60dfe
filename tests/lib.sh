# shellcheck shell=bash
#
# What the shell tests share. A script sources this file, defines functions named test_*, and ends
# with `run_tests "$@"`. It prints a TAP line per test and exits 0 only if all of them passed.
#
#   SCRIPT [NAME...]   run all tests, or those named (with or without the test_ prefix)
#   SCRIPT --list      print the names
#
#   MENDFS        the program under test (./mendfs)
#   SEED          the seed of all generated data (random, and printed)
#   TEST_TIMEOUT  seconds that one test may take (240)
#   DEADLINE      seconds to wait for any one thing to happen (60)
#   VERBOSE=1     show the output of passing tests too
#   KEEP=1        keep the scratch directories of failed tests
#
# Each test runs under `set -euo pipefail` in an empty directory and a process group of its own.
# It also fails if a daemon died, a sanitizer reported, or a daemon logged an error or a warning that
# the test did not declare with expect_log. However it ends, its processes are killed and whatever
# is mounted below its directory is unmounted. `! command` never trips `set -e`, so write
# `refute command`.

set -uo pipefail
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

TESTS_DIR=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
SOURCE_DIR=$(dirname "$TESTS_DIR")
MENDFS=$(realpath -m "${MENDFS:-mendfs}")
SEED=${SEED:-$RANDOM$RANDOM}
export TESTS_DIR SOURCE_DIR MENDFS SEED

DISKS=()   # the pool's backing directories; tests that add or replace disks keep it current
DAEMON=''  # the process id of the daemon that mount_pool started last
DEADLINE=${DEADLINE:-60}

# Starting a process is slow on some virtual machines, so the busiest helpers avoid it. Reading
# from this descriptor is a way to sleep.
exec {SILENCE}<> <(:)
export SILENCE

# Assertions

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# note TEXT: a line that is shown even when the test passes, for what it measured.
note() { echo "$*" >>"$STATE/notes"; }

# refute COMMAND...
refute() { if "$@"; then fail "succeeded: $*"; fi; }

# assert_equal ACTUAL EXPECTED [WHAT]
assert_equal() { [[ $1 == "$2" ]] || fail "${3:-value} is '$1', not '$2'"; }

# assert_match TEXT REGEX
assert_match() { [[ $1 =~ $2 ]] || fail "'$1' does not match /$2/"; }

# assert_that ARITHMETIC [WHAT]
assert_that() { (($1)) || fail "${2:-condition} does not hold: $1"; }

# assert_exit STATUS COMMAND...
assert_exit() {
  local actual=0
  "${@:2}" || actual=$?
  assert_equal "$actual" "$1" "the exit status of '${*:2}'"
}

# assert_error REGEX COMMAND...: the command fails, and says something that matches, in any case.
assert_error() {
  local output
  if output=$("${@:2}" 2>&1); then fail "succeeded: ${*:2}"; fi
  grep -Eiq -- "$1" <<<"$output" || fail "'${*:2}' said '$output', which does not match /$1/"
}

# eventually COMMAND...: retries until it succeeds, for up to $DEADLINE seconds.
eventually() {
  local end=$((SECONDS + DEADLINE)) pause_ms=10 pause
  until "$@"; do
    ((SECONDS < end)) || fail "not within $DEADLINE s: $*"
    printf -v pause 0.%03d $pause_ms
    read -rt "$pause" -u "$SILENCE" || true
    pause_ms=$((pause_ms < 150 ? pause_ms * 3 / 2 : pause_ms))
  done
}

# exited PID: a zombie counts, once its last thread has gone.
exited() {
  local state
  state=$(grep -hs '^State:' /proc/"$1"/task/*/status) || true
  [[ ! $state =~ State:.[^ZX] ]]
}

# Data. A test keeps what the pool should hold in the directory `expected`.

# seeded_bytes SIZE LABEL: noise that depends only on the seed and the label.
seeded_bytes() {
  local key
  key=$(md5sum <<<"$SEED $2")
  head -c "$1" /dev/zero | openssl enc -aes-128-ctr -K "${key:0:32}" -iv "${key:0:32}"
}

# put_file NAME SIZE [LABEL]: writes the same noise to expected/NAME and mnt/NAME.
put_file() {
  local parent=./$1
  parent=${parent%/*}
  [[ -d expected/$parent && -d mnt/$parent ]] || mkdir -p {expected,mnt}/"$parent"
  seeded_bytes "$2" "${3:-$1}" >"expected/$1"
  cp "expected/$1" "mnt/$1"
}

# fill_pool [DIRECTORY [SIZE]]: files of many sizes, 1.5 MiB in all, and `big`, of SIZE (8M).
fill_pool() {
  local directory=${1:-files} size
  mkdir -p "expected/$directory"
  seeded_bytes 1454186 "$directory" | for size in 0 1 100 4095 4096 4097 65536 331684 1044577; do
    head -c $size >"expected/$directory/$size"
  done
  seeded_bytes "${2:-8M}" "$directory/big" >"expected/$directory/big"
  cp -r "expected/$directory" "mnt/$(dirname "$directory")"
  sync_pool
}

# compare_files: the mount holds exactly the names and bytes expected.
compare_files() { diff -rq --no-dereference expected mnt || fail "the pool's files differ"; }

# verify_files: compare_files after a remount, so that no cache can answer.
verify_files() {
  remount_pool
  compare_files
}

# verify_without DIRECTORY...: compare_files on a read-only mount with those disks hidden.
verify_without() {
  echo "verifying without $*"
  hide_disks "$@"
  # This runs hundreds of times, and other tests look for leaks in the same code.
  ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 mount_pool -o ro
  compare_files
  umount -ic "$PWD/mnt"
  await_daemon
  return_disks "$@"
}

# verify_redundancy: verify_without sets of as many disks as the pool has parity. Files verify even
# when redundancy is gone, so this is how a test of repair ends. Leaves the pool unmounted.
#
# With EVERY_LOSS set, or more disks than a stripe has chunks, it tries each set. Otherwise it tries
# so few that each disk is absent once, and each mirror is once the only one.
verify_redundancy() {
  local parity width mirrors i
  is_mounted mnt || mount_pool -o ro
  read -r parity width < <(status '.code | "\(.parity) \(.data + .parity)"')
  unmount_pool
  mapfile -t mirrors < <(mirror_disks)
  if [[ ${EVERY_LOSS:-} ]] || ((${#DISKS[@]} != width || ${#mirrors[@]} != parity + 1)); then
    verify_each_choice "$parity" 0
    return
  fi
  local ring=("${DISKS[@]}" "${DISKS[@]}") circle=("${mirrors[@]}" "${mirrors[@]}")
  for ((i = 0; i < width; i += parity)); do verify_without "${ring[@]:i:parity}"; done
  for ((i = 0; i <= parity; i++)); do verify_without "${circle[@]:i:parity}"; done
}

# verify_each_choice COUNT FIRST_INDEX CHOSEN...
verify_each_choice() {
  local i
  if (($1 == 0)); then
    verify_without "${@:3}"
    return
  fi
  for ((i = $2; i < ${#DISKS[@]}; i++)); do
    verify_each_choice $(($1 - 1)) $((i + 1)) "${@:3}" "${DISKS[i]}"
  done
}

# Pools. The mount point is `mnt`.

mendfs() { "$MENDFS" "$@"; }

# create_pool [OPTION...]: makes a pool on $DISKS, which are d0 to d5 unless the test set them.
create_pool() {
  ((${#DISKS[@]})) || DISKS=(d{0..5})
  mendfs create "$@" "${DISKS[@]}"
}

# start_pool [MOUNT OPTION...]: a mounted 4+2 pool with small stripes, which rebuilds only when told.
# shellcheck disable=SC2120
start_pool() {
  create_pool --data 4 --parity 2 --stripe-size 2M
  mount_pool -o rebuild_delay=never "$@"
}

# disk_list: $DISKS as the command line takes them.
disk_list() (
  IFS=:
  echo "${DISKS[*]}"
)

is_mounted() {
  local path=$1 mounts
  [[ $path == /* ]] || path=$PWD/$path
  mapfile mounts </proc/self/mounts
  [[ ${mounts[*]} == *" $path "* ]]
}

# mount_pool [OPTION...]: runs the daemon in the foreground, to have its log and its exit status.
mount_pool() {
  MOUNT_OPTIONS=("$@")
  [[ -d mnt ]] || mkdir mnt
  # A daemon that takes its stderr for the journal begins each line with its priority.
  JOURNAL_STREAM=$LOG_IDENTITY "$MENDFS" mount -f "$@" "$(disk_list)" mnt >>"$STATE/daemon.log" 2>&1 </dev/null &
  DAEMON=$!
  eventually daemon_ready
}

daemon_ready() {
  [[ -e mnt/.mendfs/status.json ]] && return
  kill -0 "$DAEMON" 2>/dev/null || fail "the mount failed"
  return 1
}

# daemon_log: all that this test's daemons have logged.
daemon_log() { cat "$STATE/daemon.log"; }

# expect_log REGEX...: the daemons of this test may log errors and warnings that match.
expect_log() { printf '%s\n' "$@" >>"$STATE/expected.log"; }

# unexpected_log: prints the other errors and warnings, and succeeds if there are any.
unexpected_log() { grep -a '^<[0-4]>' "$STATE/daemon.log" | grep -aEvf "$STATE/expected.log"; }

# await_daemon [STATUS]: the daemon exits, with that status (0).
await_daemon() {
  local pid=$DAEMON
  DAEMON=''
  assert_exit "${1:-0}" wait "$pid"
}

unmount_pool() {
  mendfs unmount mnt
  await_daemon
}

# remount_pool [OPTION...]: with the options of the last mount, if none are given.
remount_pool() {
  (($#)) || set -- "${MOUNT_OPTIONS[@]}"
  if is_mounted mnt; then unmount_pool; fi
  mount_pool "$@"
}

# kill_daemon: a crash. The page cache survives it, so it is no power cut.
kill_daemon() {
  kill -KILL "$DAEMON"
  await_daemon 137
  fusermount3 -uz mnt
}

# control WORD...: sends one line to the control file.
control() { echo "$*" >mnt/.mendfs/control; }

sync_pool() { control sync; }

# status FILTER [JQ OPTION...]: prints part of the status. The filter may use disk("d1").
status() {
  jq -r --arg here "$PWD" "${@:2}" \
    'def disk(name): .disks[] | select(.path == $here + "/" + name); '"$1" mnt/.mendfs/status.json
}

status_is() { [[ $(status "$1") == true ]]; }
assert_status() { status_is "$1" || fail "the status is not: $1"; }
await_status() { eventually status_is "$1"; }
await_healthy() { await_status '.state == "healthy"'; }

# Disks

# hide_disks DIRECTORY...: takes them away, to be brought back by return_disks.
hide_disks() {
  local disk
  for disk; do mv -T "$disk" "$disk.hidden"; done
}

return_disks() {
  local disk
  expect_log 'lacks [0-9]+ of its chunks'
  for disk; do mv -T "$disk.hidden" "$disk"; done
}

# chunk_files DIRECTORY...: a line per chunk file, in the order of their stripes.
chunk_files() {
  find "$@" -path '*/chunks-*' -type f -printf '%f %p\n' | sort | cut -d' ' -f2-
}

# chunk_bytes DIRECTORY...: their total size.
chunk_bytes() {
  find "$@" -path '*/chunks-*' -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# mirror_disks: those of $DISKS that hold a copy of the metadata.
mirror_disks() {
  local disk
  for disk in "${DISKS[@]}"; do if [[ -e $disk/meta.db ]]; then echo "$disk"; fi; done
}

# A reader that quit early, as head does, could kill the writer and so fail the test.
first_mirror() { mirror_disks | sed -n 1p; }

# corrupt FILE OFFSET [LENGTH]: overwrites LENGTH (64) bytes with noise, which daemons may report.
corrupt() {
  expect_log 'wrong checksum' 'metadata pages are damaged'
  seeded_bytes "${3:-64}" "$*" |
    dd of="$1" bs=64K seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# snapshot DIRECTORY...: a line per entry, which changes if anything in it does.
snapshot() {
  find "$@" -printf '%p %y %s %m\n' | sort
  find "$@" -type f -exec cksum {} + | sort
}

# loopdisks VERB ARGUMENT...: tests/loopdisks, on the directory `loop`.
loopdisks() { "$TESTS_DIR/loopdisks" "$1" loop "${@:2}"; }

# use_loop_disks COUNT SIZE: puts $DISKS on ext4 filesystems of their own, at loop/mN/pool.
use_loop_disks() {
  local i
  ((EUID == 0)) || fail "loop devices need root"
  loopdisks up "$1" "$2"
  DISKS=()
  for ((i = 0; i < $1; i++)); do DISKS+=("loop/m$i/pool"); done
}

# The runner

# Says where a command failed, innermost first.
report_failure() {
  local i
  echo "FAILED with status $1: $2"
  for ((i = 1; i < ${#FUNCNAME[@]} - 3; i++)); do
    echo "  in ${FUNCNAME[i]}, ${BASH_SOURCE[i]##*/}:${BASH_LINENO[i - 1]}"
  done
} >&2

# Adds the last status to the output of a test that failed.
report_status() {
  timeout 5 jq -c 'del(.. | select(. == null or . == 0 or . == false)) | .disks[]? |= {path, state, trouble}' \
    "$STATE/work/mnt/.mendfs/status.json" 2>/dev/null || true
}

# The body of a test's process.
enter_test() {
  local sanitizer
  set -eE
  shopt -s inherit_errexit
  trap 'report_failure $? "$BASH_COMMAND"' ERR
  for sanitizer in {A,UB,T}SAN_OPTIONS; do
    export "$sanitizer=${!sanitizer:+${!sanitizer}:}log_path=$STATE/sanitizer/report"
  done
  RANDOM=$SEED
  LOG_IDENTITY=$(stat -c %d:%i "$STATE/daemon.log")
  cd "$STATE/work"
  "$1"
  cd "$STATE/work"
  if [[ $DAEMON ]]; then unmount_pool; fi
}

# Ends what the current test started. Loop devices go with their mounts.
release_test() {
  local target
  if [[ $TEST_GROUP ]]; then kill -KILL -- "-$TEST_GROUP" 2>/dev/null; fi
  if [[ $WATCHDOG ]]; then kill -KILL -- "-$WATCHDOG" 2>/dev/null; fi
  TEST_GROUP='' WATCHDOG=''
  findmnt -rno TARGET | grep -F "$STATE/" | tac | while read -r target; do
    printf -v target %b "$target"
    umount -lc "$target" 2>/dev/null || fusermount3 -uz "$target"
  done
}

remove_scratch() {
  rm -rf --one-file-system "$STATE" 2>/dev/null ||
    { chmod -R u+rwx "$STATE" && rm -rf --one-file-system "$STATE"; }
  STATE=''
}

# run_test NUMBER FUNCTION
run_test() {
  local limit=${TEST_TIMEOUT:-240} start=$SECONDS result=0 name=${2#test_}
  STATE=$(realpath "$(mktemp -d --tmpdir mendfs-test.XXXXXX)") || exit 1
  chmod 755 "$STATE"
  mkdir "$STATE/work"
  mkdir -m 1777 "$STATE/sanitizer"
  touch "$STATE"/{daemon.log,notes}
  # Most tests remove directories, which takes one label before the other, and keep them all on one
  # device. A loaded machine makes disks slow. The last only passes on lines that are judged by
  # themselves.
  expect_log 'is missing: the directory is gone' 'rewriting the damaged label' \
    'share a device' 'far slower than the other disks' \
    '^<.>the pool is (degraded|rebuilding|failed): '

  set -m
  (
    set +m
    enter_test "$2"
  ) >>"$STATE/output" 2>&1 </dev/null &
  TEST_GROUP=$!
  (
    sleep "$limit"
    echo "FAILED: still running after $limit s"
    kill -KILL -- "-$TEST_GROUP"
  ) >>"$STATE/output" 2>&1 &
  WATCHDOG=$!
  disown "$WATCHDOG"
  set +m

  wait "$TEST_GROUP" 2>/dev/null || result=1
  ((result == 0)) || report_status >>"$STATE/output"
  release_test
  if compgen -G "$STATE/sanitizer/*" >/dev/null; then result=1; fi
  if unexpected_log >"$STATE/unexpected"; then
    sed -n '1,10s/^/FAILED: the daemon logged /p' "$STATE/unexpected" >>"$STATE/output"
    result=1
  fi

  ((result == 0)) || printf 'not '
  echo "ok $1 - ${name//_/ }"
  sed 's/^/# /' "$STATE/notes"
  if ((result)) || [[ ${VERBOSE:-} ]]; then
    tail -n 40 "$STATE"/{output,daemon.log} | sed 's/^/# /'
    sed 's/^/# /' "$STATE"/sanitizer/* 2>/dev/null
    echo "# took $((SECONDS - start)) s; repeat with: SEED=$SEED $0 $name"
  fi
  if ((result)) && [[ ${KEEP:-} ]]; then echo "# kept $STATE" && STATE=''; else remove_scratch; fi
  return $result
}

# The script's tests, in the order in which it defines them.
list_tests() (
  local name
  shopt -s extdebug
  for name in $(compgen -A function test_); do declare -F "$name"; done | sort -k2n | cut -d' ' -f1
)

# A new mount namespace holds a copy of every mount, which keeps a daemon from exiting and a loop
# disk from being mounted afresh. So each script keeps its mounts where no other test can copy them,
# and lets go of its own copies of FUSE and loop mounts that it does not stand on.
isolate_mounts() {
  local target source type
  ((EUID == 0)) || return 0
  if [[ ${ISOLATED_PID:-} != "$$" ]]; then
    unshare --mount true 2>/dev/null || return 0
    ISOLATED_PID=$$ exec unshare --mount --propagation private "$BASH" "$0" "$@"
  fi
  findmnt -rno TARGET,SOURCE,FSTYPE | tac | while read -r target source type; do
    [[ $source == /dev/loop* || $type == fuse.* || $type == fuseblk.* ]] || continue
    [[ :$PWD/:$TESTS_DIR/:$MENDFS:${TMPDIR:-/tmp}/ == *":${target%/}/"* ]] ||
      umount -ilc "$target" 2>/dev/null
  done
}

run_tests() {
  local tests=("${@#test_}") number=0 failed=0 name
  if [[ ${1:-} == --list ]]; then
    list_tests | cut -d_ -f2-
    return
  fi
  tests=("${tests[@]/#/test_}")
  (($#)) || mapfile -t tests < <(list_tests)
  for name in "${tests[@]}"; do declare -F "$name" >/dev/null || fail "there is no $name"; done
  [[ -x $MENDFS ]] || fail "$MENDFS is not there: build it, or set MENDFS"
  isolate_mounts "$@"

  STATE='' TEST_GROUP='' WATCHDOG=''
  trap 'if [[ $STATE ]]; then release_test; remove_scratch; fi' EXIT
  trap 'exit 1' HUP INT TERM PIPE
  echo "1..${#tests[@]}"
  echo "# seed $SEED"
  for name in "${tests[@]}"; do
    # Not in a condition, which would turn `set -e` off inside the test.
    run_test $((++number)) "$name"
    failed=$((failed | $?))
  done
  return "$failed"
}
