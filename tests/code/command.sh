#!/bin/bash
# `mendfs code`.
# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# figures DATA PARITY FILTER [OPTION...]
figures() { mendfs code --json --data "$1" --parity "$2" "${@:4}" | jq -c "$3"; }

test_the_papers_code_repairs_from_two_chunks() {
  assert_equal "$(figures 3 2 '[.rows, .mds, [.repair[].bandwidth], [.repair[].access]]' --code plain)" \
    '[8,true,[2,2,2,3,3],[2,2,2,3,3]]'
}

test_the_default_code_meets_the_bound_for_every_chunk() {
  assert_equal "$(figures 4 2 '[.code, .rows, .mds, .bound, ([.repair[].access] | unique)]')" \
    '["coupled",32,true,2.5,[2.5]]'
  assert_equal "$(figures 4 2 '[.stripe_size, .row_size, .memory]')" '[33554432,262144,50331648]'
  assert_equal "$(figures 4 2 .row_size --stripe-size 128M)" 1048576
  assert_equal "$(figures 4 2 '[.rows, ([.repair[].access] | unique)]' --code rs)" '[1,[4]]'
  assert_equal "$(figures 4 1 .code)" '"rs"'
}

test_clay_meets_the_bound_for_its_helpers() {
  local filter='[.rows, .helpers, .mds, .aligned, .reconstructs, .bound, ([.repair[].access] | unique)]'
  assert_equal "$(figures 4 2 "$filter" --code clay)" '[8,5,true,true,true,2.5,[2.5]]'
  assert_equal "$(figures 6 3 "$filter" --code clay --helpers 7)" '[32,7,true,true,true,3.5,[3.5]]'
  assert_equal "$(figures 10 4 "$filter" --code clay)" '[256,13,null,null,null,3.25,[3.25]]'
  assert_equal "$(mendfs code --data 2 --parity 3 --code clay --helpers 3 --lose 1 |
    grep -E '^(data|parity)')" \
    "data    0 .##..##. 4/8
data    1 xxxxxxxx lost
parity  2 .##..##. 4/8
parity  3 .##..##. 4/8
parity  4 ........ 0/8"
}

test_disk_time_falls_to_the_share_that_is_read_only_as_rows_grow_long() {
  local filter='.disk_time * 100 | round'
  assert_equal "$(figures 4 2 '[.disk_time, .choices]')" '[null,null]'
  assert_equal "$(figures 4 2 "$filter" --media hdd --code rs)" 100
  assert_equal "$(figures 4 2 "$filter" --media hdd --code clay --stripe-size 4G)" 63
  assert_that "$(figures 4 2 "$filter" --media hdd --code clay --stripe-size 1M) > 100"
  assert_equal "$(figures 6 3 '[.stripe_size > 25e7, (.choices | sort_by(.disk_time)[:3][] | .helpers)]' \
    --media hdd)" '[true,8,7,null]'
  assert_match "$(mendfs code --data 4 --parity 2 --media hdd)" '\* --code coupled +32 .* 0\.70'
}

test_the_diagonal_code_sends_little_and_reads_all() {
  local filter='[.mds, .repair[0].bandwidth, .repair[0].access]'
  assert_equal "$(figures 3 2 "$filter" --code diagonal)" '[true,2,4]'
  assert_equal "$(figures 13 2 "$filter" --code diagonal)" '[null,7,14]'
}

test_a_random_code_takes_more_parities() {
  assert_equal "$(figures 2 5 '[.rows, .mds, .repair[0].access]' --code random --seed 7)" \
    '[25,true,1.2]'
}

test_a_large_code_is_described_but_not_verified() {
  assert_equal "$(figures 10 4 '[.rows, .mds, ([.repair[].access] | add / length * 100 | round)]')" \
    '[1024,null,411]'
  assert_match "$(mendfs code --data 10 --parity 4)" 'the limit is 5000'
  assert_error 'the limit is 5000' mendfs code --data 10 --parity 5 --code random
}

test_the_grid_marks_the_rows_read() {
  assert_equal "$(mendfs code --data 3 --parity 2 --code plain --lose 1 | grep -E '^(data|parity)')" \
    "data    0 ##....## 4/8
data    1 xxxxxxxx lost
data    2 ##....## 4/8
parity  3 ##....## 4/8
parity  4 ##....## 4/8"
  assert_match "$(mendfs code --data 6 --parity 3 --lose 3)" 'data    0 #\.{4}##\.{4}##.* 27 rows'
}

test_the_picture_in_the_manual_is_current() {
  mendfs code --data 4 --parity 2 --lose 1 --svg | cmp - "$SOURCE_DIR/docs/code.svg"
}

test_bad_requests_name_their_cause() {
  assert_match "$(mendfs code --help)" Examples
  assert_error 'both --data and --parity' mendfs code --data 4
  assert_error 'from 1 to 32' mendfs code --data -1 --parity 2
  assert_error 'at most 4 parities' mendfs code --data 4 --parity 5
  assert_error "not 'zigzag'" mendfs code --data 4 --parity 2 --code zigzag
  assert_error 'from 0 to 5' mendfs code --data 4 --parity 2 --lose 6
  assert_error 'needs --lose' mendfs code --data 4 --parity 2 --svg
  assert_error 'from 5 to 5' mendfs code --data 4 --parity 2 --code clay --helpers 4
  assert_error 'lower --data' mendfs code --data 32 --parity 4 --code clay
  assert_error 'no --media' mendfs code --data 3 --parity 2 --code random --media hdd
  assert_error 'lower --digits' mendfs code --data 32 --parity 4 --digits 32
}

run_tests "$@"
