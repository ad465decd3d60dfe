#!/bin/bash
# The command line: help, mistakes, paths, and the commands that start jobs.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

command_names() { mendfs --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p'; }

# assert_one_line REGEX COMMAND...: it fails, with one line on stderr.
assert_one_line() {
  refute "${@:2}" 2>stderr
  assert_equal "$(wc -l <stderr)" 1 "the number of lines in '$(<stderr)'"
  assert_match "$(<stderr)" "$1"
}

test_every_command_and_option_is_explained() {
  local name option help offered manual
  manual=$(sed 's/[\]-/-/g' "$SOURCE_DIR/docs/man/mendfs.8")
  assert_match "$(mendfs --version)" '^mendfs [0-9]+\.[0-9]+'
  assert_that "$(command_names | wc -l) >= 18"
  for name in $(command_names); do
    help=$(mendfs "$name" --help)
    assert_match "$help" "Usage: mendfs $name.*Example"
    assert_match "$manual" "\.SS $name "
    grep -q "^| .$name" "$SOURCE_DIR/docs/commands.md" || fail "the reference lacks $name"
    offered=$(completions mendfs "$name" --)
    while read -r option; do
      assert_match "$manual" "$option"
      assert_match "$offered" "$option"
    done < <(sed -En 's/^  (-., )?(--[a-z-]+).*/\2/p' <<<"$help")
  done
  assert_equal "$(mendfs help scrub)" "$(mendfs scrub --help)"
  assert_equal "$(groff -man -ww -z "$SOURCE_DIR"/docs/man/*.[0-9] 2>&1)" '' "groff's complaint"
}

# completions WORD...: what bash offers for the last word.
completions() (
  set +eu
  trap - ERR
  # shellcheck source=../../contrib/completion/mendfs
  source "$SOURCE_DIR/contrib/completion/mendfs"
  COMP_WORDS=("$MENDFS" "${@:2}") COMP_CWORD=$(($# - 1))
  _mendfs 2>/dev/null
  echo "${COMPREPLY[*]}"
)

test_completion_knows_values() {
  assert_equal "$(completions mendfs reb)" 'rebuild rebalance'
  assert_equal "$(completions mendfs create --code p)" plain
  assert_equal "$(completions mendfs mount -o ro,rebuild_d)" ro,rebuild_delay=
}

test_mistakes_get_one_line() {
  assert_one_line "did you mean 'status'" mendfs stauts mnt
  assert_one_line "did you mean 'rebuild'" mendfs Rebild
  assert_one_line 'lists them' mendfs frobnicate
  assert_one_line 'unknown option --fast' mendfs scrub --fast mnt
  assert_one_line 'usage: mendfs replace' mendfs replace mnt d0
  assert_one_line 'needs a value' mendfs create a b --data
  assert_one_line 'from 1 to 4' mendfs create --parity 5 d{0..9}
  assert_one_line 'from 1 to 32' mendfs create --data -1 a b c
  assert_one_line 'coupled, clay, plain or rs' mendfs create --code zigzag a b c d
  assert_one_line 'and --code clay' mendfs create --helpers 3 a b c d
  assert_one_line 'two or more parities' mendfs create --code clay --helpers 2 a b c
  assert_one_line 'no --digits' mendfs create --code clay --digits 2 a b c d
  assert_one_line 'from 7 to 8' mendfs create --code clay --parity 3 --helpers 6 d{0..8}
  assert_one_line 'too wide for clay' mendfs create --code clay --data 32 --parity 4 d{0..35}
  assert_one_line 'size such as' mendfs create --stripe-size big a b c d
  assert_one_line 'at least 2 directories' mendfs create a
  assert_one_line 'not among' mendfs create --domain x=a:z a b c d
  assert_one_line 'no pool is mounted' mendfs unmount .
  assert_one_line nowhere mendfs scrub nowhere
  assert_equal "$(ls)" stderr "what was made"
  assert_exit 3 mendfs status nowhere
  assert_exit 3 mendfs status --bogus .
  assert_exit 8 mendfs fsck nowhere
  assert_exit 16 mendfs fsck
}

shape_of() { mendfs status --json "$1" | jq -r '.code | "\(.name) \(.data)+\(.parity)"'; }

test_create_has_defaults() {
  assert_match "$(mendfs create a{1..3})" 'one parity.*rs'
  assert_equal "$(shape_of a1)" 'rs 2+1'
  mendfs create b{1..4}
  assert_equal "$(shape_of b1)" 'coupled 2+2'
  mendfs create --code plain --spare spare c{1..11}
  assert_equal "$(shape_of c1)" 'plain 8+2'
}

test_create_takes_clay_and_the_status_shows_it() {
  assert_match "$(mendfs create --code clay --parity 3 --helpers 5 a{1..7})" 'clay code with 5 helpers'
  assert_match "$(mendfs status a1)" 'clay 4\+3 with 5 helpers'
  mendfs create --code clay b{1..6}
  assert_equal "$(mendfs status --json b1 | jq -c '.code | [.name, .helpers, .digits, .rows]')" \
    '["clay",5,3,8]'
  mendfs create --code clay c{1..3}
  assert_equal "$(mendfs status --json c1 | jq -c '.code | [.name, .helpers]')" '["rs",null]'
}

# advice NAME COUNT OPTION...: what create says of other codes.
advice() {
  local disks
  mapfile -t disks < <(seq -f "$1%g" "$2")
  mendfs create "${@:3}" "${disks[@]}" | sed -n '/^With --code/p'
}

test_create_mentions_a_code_that_would_rebuild_much_faster() {
  assert_equal "$(advice a 9 --parity 3 --media flash)" ''
  assert_match "$(advice b 9 --parity 3 --media hdd --stripe-size 256M)" \
    "^With --code clay .* 30% less of the other disks' time.$"
  assert_equal "$(advice c 9 --parity 3 --media hdd --stripe-size 256M --code clay)" ''
  assert_match "$(advice d 6 --code rs --media flash)" '^With --code coupled .* read 3[78]% less'
}

test_paths_may_be_odd() {
  DISKS=('a b' 'café' $'new\nline' "it's" 'com,ma' $'\xff"\\')
  mkdir 'the mount'
  ln -s 'the mount' mnt
  mendfs create --stripe-size 2m "${DISKS[@]/%//}"
  mount_pool
  put_file data 3M
  mendfs status 'the mount/'
  mendfs status ./café/
  mendfs replace --wait mnt/ "${DISKS[2]}" $'other\nline/'
  mendfs add --spare 'the mount/../mnt' -- '-co:lon'
  assert_status 'disk("other\\x0aline").state == "online" and disk("-co:lon").state == "spare"'
  cmp expected/data mnt/data
  unmount_pool
  mendfs status -- '-co:lon'
}

test_domains_and_mirrors_can_be_set() {
  create_pool --domain left=d0:d1 --domain right=./d2/ --no-mirror d0
  mount_pool
  assert_equal "$(status '[.disks[].domain] | join(",")')" left,left,right,,,
  assert_status 'disk("d0").no_mirror and (disk("d0").mirror | not)'
  mendfs set --domain 'the attic' mnt d0
  assert_status 'disk("d0") | .domain == "the attic" and .no_mirror'
  mendfs set --mirror mnt d0
  assert_status 'disk("d0") | .domain == "the attic" and (.no_mirror | not)'
  mendfs add --domain far --no-mirror mnt d6
  assert_status 'disk("d6") | .domain == "far" and .no_mirror'
}

test_rebuild_ends_with_a_summary() {
  local summary
  # A timed commit in mid copy would cut a stripe short.
  start_pool -o commit=1000
  fill_pool files 3M
  mendfs rebuild --wait mnt
  rm -r d2
  await_status '.state == "degraded"'
  summary=$(mendfs rebuild --wait d0)
  assert_match "$summary" 'rebuilt .* MiB, read .*bound 2.50x, Reed-Solomon 4.00x'
  assert_equal "$(grep -c 'read from' <<<"$summary")" 5
  assert_status '.state == "healthy"'
}

test_wait_follows_a_job_through_a_pause() {
  local waiter
  start_pool
  fill_pool files 3M
  mendfs pause mnt
  mendfs replace --wait mnt d1 d6 &
  waiter=$!
  await_status '.drain.state == "paused"'
  refute exited "$waiter"
  mendfs throttle mnt 1G
  mendfs resume mnt
  wait "$waiter"
  assert_status '.state == "healthy" and ([disk("d1")] | length) == 0'
}

test_wait_judges_only_its_own_job() {
  local disk
  expect_log 'No such file' 'lacks' 'past repair' '(scrub|rebuild) failed: .* stripes could not be'
  start_pool
  fill_pool files 3M
  for disk in d0 d1 d2; do rm "$(chunk_files "$disk" | sed -n 1p)"; done
  assert_one_line 'the scrub failed' mendfs scrub --wait mnt
  rm -r mnt/files
  sync_pool
  mendfs clean --wait mnt
  mendfs add mnt d6
  mendfs rebalance --wait mnt
  mendfs remove --wait mnt d3
  assert_one_line "$PWD/d9" mendfs remove mnt d9
}

test_mount_and_disks_are_kept_apart() {
  create_pool
  mkdir d3/inside
  assert_one_line 'inside the backing directory' mendfs mount d0 d3/inside
  assert_one_line 'inside the mount point' mendfs mount d0 .
  rmdir d3/inside
  mount_pool
  ln -s mnt link
  assert_one_line 'inside the mount point' mendfs add mnt link/disk
  assert_one_line 'inside the mount point' mendfs replace mnt d0 mnt/disk
  assert_equal "$(ls mnt)" ''
}

run_tests "$@"
