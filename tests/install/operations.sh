#!/bin/bash
# Runs the commands of docs/operations.md in order, with /srv moved into the scratch directory. A
# "meanwhile" comment in the page calls one of the functions below, for what happens in between.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

guide_commands() {
  awk '/^```/ { inside = $0 == "```sh"; next }
    inside
    sub(/^<!-- meanwhile: /, "") && sub(/ -->$/, "")' "$SOURCE_DIR/docs/operations.md" |
    sed "s|/srv/|$PWD/srv/|g"
}

store_files() {
  fill_pool files 70M
}

lose() {
  rm -r "srv/$1"
  await_status '.state == "degraded"'
}

has_members() {
  [[ $(status '[.disks[].path | split("/")[-2]] | sort | join(" ")') == "$*" ]]
}

expect_members() {
  eventually has_members "$@"
  await_healthy
  diff -rq expected srv/pool
}

store_in_the_small_pool() {
  cp expected/files/1044577 srv/small/file
}

expect_reshaped() {
  mendfs unmount srv/small
  mendfs status --json srv/e0/pool | jq -e '.tolerates == 2 and .code.data == 4'
  rm -r srv/e[01]
  mendfs extract srv/e2/pool reshaped
  cmp expected/files/1044577 reshaped/file
}

move_disks() {
  mkdir srv/new
  mv srv/d[0156789] srv/new
}

# Four disks lose their chunks, which leaves no stripe enough.
ruin_pool() {
  expect_members attic d0 d1 d5 d6 d7 d8 d9
  mendfs unmount srv/pool
  find srv/new/d[5678] -path '*/chunks-*' -type f -delete
}

expect_salvage() {
  assert_equal "$(ls srv/saved/files)" "$(ls expected/files)" "the names saved"
  refute cmp -s expected/files/big srv/saved/files/big
}

test_the_commands_in_the_operators_guide_work() {
  mkdir -p bin srv/d{0..9} srv/export
  ln -s srv/pool mnt
  # The remote host is a local SFTP server, on the other end of a pipe.
  printf '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n' >bin/ssh
  chmod +x bin/ssh
  PATH=$PWD/bin:$PATH

  guide_commands >guide.sh
  assert_that "$(grep -c '^mendfs ' guide.sh) > 20" "the number of commands found"
  # shellcheck disable=SC1091 # made just above
  source guide.sh
}

run_tests "$@"
