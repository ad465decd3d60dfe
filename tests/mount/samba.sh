#!/bin/bash
# A pool as Windows sees it, through the share of the operator's guide.

# shellcheck source-path=SCRIPTDIR source=helpers.sh
. "$(dirname "$0")/helpers.sh"

PORT=$((20000 + $$ % 10000))

guide_share() {
  sed -n "/^\`\`\`ini/,/^\`\`\`\$/{/\`/!{s|/srv/pool|$PWD/mnt|;p}}" "$SOURCE_DIR/docs/operations.md"
}

smb() { smbclient --configfile samba/smb.conf --port $PORT --no-pass //127.0.0.1/pool -c "$*"; }

test_previous_versions_are_the_snapshots() {
  start_pool
  mkdir mnt/letters
  echo first >mnt/letters/draft
  echo gone >mnt/letters/deleted
  control snapshot create 2026-01-31T23.59.59
  echo second >mnt/letters/draft
  rm mnt/letters/deleted
  control snapshot create 2026-02-01T08.00.00
  control snapshot create by-hand
  echo third >mnt/letters/draft

  guide_share >share
  "$TESTS_DIR/smbserver" samba $PORT <share &
  server=$!
  trap 'kill $server' EXIT
  eventually smb ls
  assert_equal "$(smb allinfo letters/draft | grep ^@GMT | sort | xargs)" \
    '@GMT-2026.01.31-23.59.59 @GMT-2026.02.01-08.00.00'
  smb 'get @GMT-2026.01.31-23.59.59/letters/draft first;' \
    'get @GMT-2026.01.31-23.59.59/letters/deleted gone;' \
    'get @GMT-2026.02.01-08.00.00/letters/draft second; get letters/draft third'
  assert_equal "$(cat first gone second third | xargs)" 'first gone second third'
  refute smb put third @GMT-2026.01.31-23.59.59/letters/draft
  assert_equal "$(<mnt/.mendfs/snapshots/2026-01-31T23.59.59/letters/draft)" first
  trap - EXIT
  kill $server
  wait $server || true
}

run_tests "$@"
