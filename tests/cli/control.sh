#!/bin/bash
# The files in .mendfs.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

CONTROL=mnt/.mendfs/control

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }

# commits_after COMMAND...: the command makes the pool commit.
commits_after() {
  local before
  before=$(status .commits)
  touch mnt/file
  "$@"
  assert_status ".commits > $before and .last_error == null"
}

send() { printf %b "$1" >"$CONTROL"; }
send_by_appending() { echo sync >>"$CONTROL"; }
send_by_tee() { echo sync | tee "$CONTROL"; }

# The mark may come in a write of its own.
send_as_powershell() {
  env printf '\xff\xfe'
  printf '%s\r\n' "$1" | iconv -f UTF-8 -t UTF-16LE
} >"$CONTROL"

test_lines_come_in_many_forms() {
  local line
  start_pool -o commit=3600
  for line in 'sync\n' sync 'sync\r\n' '\xef\xbb\xbfsync\r\n' '  Sync \t\n' '\npause\nresume\nSYNC' \
    '# comment\rpause\rresume\rsync\r' '\xfe\xff\0s\0y\0n\0c'; do
    commits_after send "$line"
  done
  commits_after send_by_appending
  commits_after send_by_tee
  commits_after send_as_powershell 'snapshot create é😀'
  [[ -d mnt/.mendfs/snapshots/é😀 ]]
  refute send '\xff\xfes\0y\0n\0c'
  assert_match "$(status .last_error)" 'marked as UTF-16'
}

test_a_bad_line_fails_and_says_why() {
  start_pool
  assert_error 'invalid argument' control explode
  assert_match "$(status .last_error)" "unknown command 'explode'"
  grep explode mnt/.mendfs/status
  refute control add d6
  assert_match "$(status .last_error)" absolute
  refute control remove /no/such/disk
  assert_match "$(status .last_error)" /no/such/disk
  refute dd of="$CONTROL" <<<$'bad\nscrub'
  refute send 'add /\xff\x1b[2J /b'
  assert_status '.scrub.state == "idle"'
  control sync
  assert_status '.last_error == null'
}

test_no_part_of_an_overlong_line_is_obeyed() {
  start_pool
  printf 'scrub%9000s\n' '' >long
  refute cp long "$CONTROL"
  assert_match "$(status .last_error)" 'too long'
  {
    refute dd if=long bs=8192 count=1
    refute dd <<<scrub
  } >"$CONTROL"
  iconv -f UTF-8 -t UTF-16 long >wide
  refute dd if=wide of="$CONTROL" bs=4096
  assert_status '.scrub.state == "idle"'
}

test_status_with_no_pool_shows_all_that_are_mounted() {
  assert_exit 3 mendfs status
  start_pool
  mkdir mnt/sub other again part
  mount --bind mnt/sub part
  mount --bind mnt again
  mendfs create --data 1 --parity 1 e0 e1
  rm -r e1
  assert_match "$(mendfs status)" "^$PWD/mnt:.*healthy"
  mendfs mount e0:e1 other
  assert_exit 1 mendfs status --json >all
  assert_equal "$(jq -r '.[] | .mountpoint, .state' all | xargs)" "$PWD/mnt healthy $PWD/other degraded"
  mendfs unmount other
  umount -i again part
}

test_a_job_shows_before_the_write_returns() {
  start_pool
  fill_pool files 3M
  control pause
  control scrub
  assert_status '.scrub.state == "paused"'
  control resume
  await_status '.scrub.state == "done"'
  control "add $(printf %q "$PWD/the spare é") spare"
  assert_status 'disk("the spare é").state == "spare"'
}

test_the_directory_is_unlisted_and_fixed() {
  start_pool
  assert_equal "$(ls -A mnt)" ''
  assert_equal "$(cd mnt/.mendfs && echo *)" \
    'control diff metrics snapshots snapshots.json status status.json'
  mkdir mnt/dir mnt/dir/.mendfs
  touch mnt/file
  refute mkdir mnt/.mendfs
  refute rmdir mnt/.mendfs
  refute mv -T mnt/dir mnt/.mendfs
  refute mv mnt/.mendfs mnt/moved
  refute mv mnt/file mnt/.mendfs/
  refute touch mnt/.mendfs/new
  refute ln "$CONTROL" mnt/link
  refute rm -f mnt/.mendfs/status
  refute chmod 666 "$CONTROL"
  refute cat "$CONTROL"
  refute tee mnt/.mendfs/status <<<scrub
  mkdir empty
  rsync -a --delete empty/ mnt/
  assert_equal "$(ls -A mnt)" ''
  assert_status '.state == "healthy"'
}

# A release can overtake the thread that answered the last read; a sanitizer shows if it frees.
test_readers_come_and_go() {
  local readers=() i
  start_pool
  for i in {1..4}; do
    printf 'mnt/.mendfs/status.json\n%.0s' {1..200} | xargs head -qc 1 >"read$i" &
    readers+=($!)
  done
  wait "${readers[@]}"
  assert_equal "$(cat read? | tr -cd '{' | wc -c)" 800
}

test_the_root_shows_every_change() {
  start_pool
  mkdir mnt/a mnt/b
  mv mnt/b mnt/a/
  assert_equal "$(stat -c %h mnt)" 3
  mv mnt/a/b mnt/
  assert_equal "$(stat -c %h mnt)" 4
  touch -d @5 mnt
  rmdir mnt/b
  assert_that "$(stat -c %Y mnt) > 5"
  setfacl -m u:65534:rwx mnt
  assert_match "$(getfacl -n mnt)" user:65534:rwx
  assert_equal "$(stat -c %a mnt)" 775
}

test_others_may_look_but_not_command() {
  start_pool -o allow_other
  as_nobody cat mnt/.mendfs/{status,status.json,metrics} >/dev/null
  assert_error 'permission denied' as_nobody tee "$CONTROL" <<<scrub
  assert_status '.scrub.state == "idle"'
}

test_a_read_only_mount_takes_no_commands() {
  start_pool -o ro
  assert_error read-only mendfs scrub mnt
  assert_status .read_only
}

run_tests "$@"
