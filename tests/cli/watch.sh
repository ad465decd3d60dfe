#!/bin/bash
# Status, metrics and events.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

# on_terminal COMMAND...: prints what a terminal would be sent.
on_terminal() { TERM=xterm script -qec "$(printf '%q ' "$@")" /dev/null; }

# assert_plain REGEX COMMAND...: the command succeeds and prints a match, with no escape sequence.
assert_plain() {
  local output
  output=$("${@:2}")
  assert_match "$output" "$1"
  refute grep $'\e' <<<"$output"
}

test_status_follows_the_disks() {
  expect_log 'damaged label'
  start_pool
  fill_pool files 3M
  assert_equal "$(mendfs status --json mnt | jq -c '[keys, .id, .pid]')" \
    "$(status '[keys, .id, .pid]' -c)"
  assert_status ".pid == $DAEMON"
  assert_match "$(mendfs status mnt)" 'state: healthy.*2 more disks.*scrub: none yet.*/d5 +online'
  hide_disks d1
  await_status '.state == "degraded"'
  assert_exit 1 mendfs status mnt
  assert_match "$(<mnt/.mendfs/status)" 'degraded.*action: .*1 more disk.*/d1 +missing'
  hide_disks d2 d3
  await_status '.state == "failed"'
  assert_exit 2 mendfs status mnt
  return_disks d1 d2 d3
  await_healthy
}

test_colour_and_bars_are_for_terminals() {
  unset NO_COLOR
  start_pool
  fill_pool files 3M
  assert_match "$(on_terminal "$MENDFS" status mnt)" $'\e\\[32mhealthy'
  NO_COLOR=1 assert_plain 'state: healthy' on_terminal "$MENDFS" status mnt
  assert_plain 'state: healthy' mendfs status mnt
  assert_plain scrub mendfs scrub --wait mnt
  control pause
  on_terminal "$MENDFS" scrub --wait mnt >screen &
  eventually grep -q 'scrub paused \[-*\] 0%' screen
  control resume
  wait $!
}

test_watch_refreshes() {
  start_pool
  "$MENDFS" status --watch mnt >screen &
  eventually grep -q healthy screen
  rm -r d0
  eventually grep -q degraded screen
  kill $!
}

# A pool that has only just been opened may still be reading on its own account.
test_looking_touches_no_disk() {
  start_pool
  eventually looking_changes_no_counter
}

looking_changes_no_counter() {
  local counters='[.disks[] | .bytes_read, .bytes_written] + [.sql_statements]' before
  assert_status "$counters"' | length == 13 and all(type == "number")'
  before=$(status "$counters") &&
    cat mnt/.mendfs/{status,metrics} >/dev/null && mendfs status mnt >/dev/null &&
    [[ $(status "$counters") == "$before" ]]
}

test_metrics_and_alerts_satisfy_promtool() {
  local rules=$SOURCE_DIR/contrib/prometheus/mendfs.rules.yml names name
  # Where contrib/run-tests unpacks it, so that a later `make check` finds it too.
  PATH=$PATH:$SOURCE_DIR/.build/tools/usr/bin
  DISKS=(d{0..4} $'"odd\\\n\xff')
  start_pool
  promtool check metrics <mnt/.mendfs/metrics
  refute grep -v '^\(# [A-Z]* \)\?mendfs_' mnt/.mendfs/metrics
  grep -x 'mendfs_tolerated_disks{pool="[0-9a-f]*"} 2' mnt/.mendfs/metrics
  promtool test rules "$TESTS_DIR/cli/alerts.yml"
  names=$(grep -o 'mendfs_[a-z_]*' "$rules")
  for name in $names; do
    grep -q "^$name{" mnt/.mendfs/metrics || fail "the alerts use $name, which is no metric"
  done
}

test_the_reference_lists_every_key_and_metric() {
  local keys metrics name
  start_pool
  keys=$(status '[paths | .[] | strings] | unique[]')
  metrics=$(sed -n 's/^# TYPE mendfs_\([a-z_]*\) .*/\1/p' mnt/.mendfs/metrics)
  assert_match "$keys" bytes_read
  assert_match "$metrics" tolerated_disks
  for name in $keys $metrics; do
    grep -qF "\`$name\`" "$SOURCE_DIR/docs/commands.md" || fail "the reference lacks $name"
  done
}

test_events_run_a_program() {
  local disk
  expect_log 'damaged label' 'No such file' 'lacks' 'past repair' '(scrub|rebuild) failed: .* stripes could not be'
  cat >'on (event)' <<END
#!/bin/bash
[[ -r \$MENDFS_MOUNTPOINT/.mendfs/status && \$MENDFS_MESSAGE ]] || exit 1
echo "\$MENDFS_EVENT \$MENDFS_SUBJECT \$MENDFS_POOL" >>'$PWD/events'
END
  chmod +x on*
  touch events
  DISKS=(d{0..4} 'd5;touch oops')
  start_pool -o "on_event=$(echo on*)"
  fill_pool files 3M
  hide_disks "${DISKS[5]}"
  eventually grep -qxF "disk_lost $PWD/${DISKS[5]} $(status .id)" events
  return_disks "${DISKS[5]}"
  eventually grep -qF "disk_back $PWD/${DISKS[5]}" events
  control scrub
  eventually grep -q '^job_done scrub' events
  for disk in d0 d1 d2; do rm "$(chunk_files "$disk" | sed -n 1p)"; done
  control scrub
  eventually grep -q '^job_failed scrub' events
  eventually grep -q '^damage' events
  eventually is_childless "$DAEMON"
}

# is_childless PID: pgrep's status is 1 only if it could look, and found none.
is_childless() {
  pgrep -P "$1" >/dev/null
  (($? == 1))
}

test_a_degraded_mount_sends_mail() {
  mkdir bin
  printf '#!/bin/bash\n{ echo "$*"; cat; } >>%q\n' "$PWD/mailbox" >bin/mail
  chmod +x bin/mail
  touch mailbox
  create_pool
  rm -r d4
  PATH=$PWD/bin:$PATH MAILTO=admin \
    mount_pool -o "rebuild_delay=never,on_event=$SOURCE_DIR/contrib/events/mail-event"
  eventually grep -q 'state: degraded' mailbox
  assert_match "$(head -n 1 mailbox)" "^-s .*disk lost: $PWD/d4.* admin$"
}

test_a_stuck_program_holds_nothing_up() {
  printf '#!/bin/bash\ntouch %q\nread -t 50 <>%q\ntouch %q\n' "$PWD"/{started,gate,ended} >stuck
  chmod +x stuck
  mkfifo gate
  start_pool -o on_event=stuck
  mendfs scrub --wait mnt
  eventually test -e started
  mendfs clean --wait mnt
  fill_pool files 3M
  refute test -e ended
  # The shell that is stuck has yet to read its last line, so its file is replaced and not changed.
  printf '#!/bin/bash\n' | install /dev/stdin stuck
  echo >gate
}

run_tests "$@"
