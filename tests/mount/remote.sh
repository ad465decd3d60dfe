#!/bin/bash
# Backing directories on other hosts: real sshfs mounts of an SFTP server on loopback.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

# serve NAME [PORT]: serves NAME.remote, and copies all that it sends to NAME.sent.
serve() {
  : >"$1.log"
  socat -d -d -lf "$1.log" -R "$1.sent" "TCP4-LISTEN:${2:-0},bind=127.0.0.1,reuseaddr,nodelay" \
    EXEC:/usr/lib/openssh/sftp-server &
  echo $! >"$1.pid"
  eventually grep -q 'listening on' "$1.log"
}

port_of() { sed -n 's/.*listening on.*://p' "$1.log"; }

# use_remote_disks NAME...: puts them in place of the disks of those names.
use_remote_disks() {
  local name
  DISKS=(d{0..5})
  for name; do
    mkdir "$name" "$name.remote"
    serve "$name"
    sshfs -f -o "directport=$(port_of "$name"),reconnect" "127.0.0.1:$PWD/$name.remote" "$name" &
    eventually is_mounted "$name"
  done
}

bytes_sent() { cat ./*.sent | wc -c; }

test_a_rebuild_puts_little_more_than_the_bound_on_the_wire() {
  local lost sent
  use_remote_disks d{1..5}
  create_pool --data 4 --parity 2
  mount_pool -o rebuild_delay=never,commit=1000
  put_file big 96M
  remount_pool
  lost=$(chunk_bytes d0)
  lose_disks d0
  sent=$(bytes_sent)
  rebuild_pool
  assert_ratio "bytes on the wire over the bound" $(($(bytes_sent) - sent)) $((lost * 5 / 2)) 0.98 1.1
  unmount_pool
  rm -r d[12].remote/*
  verify_files
}

test_a_server_that_stops_and_returns_is_handled_as_a_disk_is() {
  local port had
  expect_log 'has failed'
  use_remote_disks d2
  start_pool -o disk_timeout=3
  fill_pool before 12M
  had=$(chunk_bytes d2)
  port=$(port_of d2)
  kill "$(<d2.pid)"
  await_status '.state == "degraded" and disk("d2").state != "online"'
  fill_pool meanwhile 3M
  compare_files

  serve d2 "$port"
  await_healthy
  assert_status ".rebuild.bytes_rebuilt > 0 and .rebuild.bytes_rebuilt < $had"
  unmount_pool
  verify_without d0 d1
}

test_a_directory_removed_on_the_server_is_made_again_despite_a_cached_name() {
  mkdir server client
  bindfs -f -o entry_timeout=600,attr_timeout=600 server client &
  eventually is_mounted client
  DISKS=(d0 d1 client/d2 d3 d4 d5)
  start_pool
  fill_pool
  unmount_pool
  stat client/d2
  rm -r server/d2
  mount_pool -o rebuild_delay=never
  rebuild_pool
  unmount_pool
  verify_without d0 d1
}

run_tests "$@"
