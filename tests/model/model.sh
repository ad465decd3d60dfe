#!/bin/bash
# Spin searches the model in pool.pml, which explains the terms. terms.pml has the bounds.
#
#   SOAK=1   wider bounds, which take minutes and up to 4 GB
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

# No search covers everything at once, so each scope is wide where the others are narrow.
fork_and_outage=(MOUNTS=0)
two_restores=(MOUNTS=0 OUTAGES=0 RESTORES=2 COMMITS=2)
two_mounts=(MOUNTS=2 FORKS=0 RESTORES=0)
moves=(MOUNTS=0 OUTAGES=0 MOVES=1)
any_outages=(FAULTS=ANY_OUTAGES FORKS=0 RESTORES=0 OUTAGES=2)
any_mirrors=(FAULTS=ANY_MIRRORS FORKS=0 RESTORES=2 OUTAGES=0)
tested_backup=(MOUNTS=0 OUTAGES=0 CRASHES=false IN_PARTS=false)

# search OPTIMISATION SETTING...: leaves the verdict in `report`.
search() {
  local settings=("${@:2}")
  rm -f pool.pml.trail
  cp "$TESTS_DIR"/model/*.pml .
  spin "${settings[@]/#/-D}" -a pool.pml
  gcc -w "$1" -DSAFETY -DNOREDUCE -DMEMLIM=$((${SOAK:-0} ? 4000 : 1500)) -o pan pan.c
  ./pan -n -m2000 -w$((${SOAK:-0} ? 26 : 22)) >report
  if [[ -e pool.pml.trail ]]; then
    spin "${settings[@]/#/-D}" -T -t pool.pml | sed '/^spin: /,$d'
  fi
}

# holds SETTING...: no run fails, and the search left none out.
holds() {
  search -O1 "$@"
  grep -q 'errors: 0$' report || fail "with $*: $(head -n 1 report)"
  refute grep -E 'not completed|too small|MEMLIM' report
  note "$(awk '/states, stored/ { print $1 }' report) states with $*"
}

# fails FAILURE SETTING...: some run ends in that failure.
fails() {
  search -O0 FAILURE="$1" "${@:2}"
  grep -q "assertion violated.*$1" report || fail "nothing is $1 with ${*:2}"
}

test_three_disks_survive_one_faulty() {
  holds "${fork_and_outage[@]}"
  holds "${two_restores[@]}"
  holds "${two_mounts[@]}"
  holds "${moves[@]}"
  ((${SOAK:-0})) || return 0
  holds MOUNTS=1
  holds MOUNTS=0 FORKS=2 OUTAGES=0
  holds MOUNTS=3 FORKS=0 RESTORES=0
}

test_five_disks_survive_two_faulty() {
  holds N=5 R=2 ANY_ORDER=false MOUNTS=0 OUTAGES=0 RESTORES=2
  holds N=5 R=2 ANY_ORDER=false MOUNTS=0 FORKS=0
  ((${SOAK:-0})) || return 0
  holds N=5 R=2 ANY_ORDER=false OUTAGES=0
  holds N=5 R=2 MOUNTS=0 OUTAGES=0
  holds N=5 R=2 ANY_ORDER=false MOUNTS=0
  holds N=6 R=2 ANY_ORDER=false MOUNTS=0 OUTAGES=0 RESTORES=2
}

test_four_disks_with_two_parity_survive_one_faulty() {
  holds N=4 R=2 AT_ONCE=1 ANY_ORDER=false OUTAGES=0
}

test_beyond_the_promise_it_refuses_rather_than_forgets() {
  holds FAILURE=MISLED "${any_outages[@]}"
  holds FAILURE=MISLED "${any_mirrors[@]}"
}

test_format_1_is_rolled_back_by_a_tested_backup() {
  fails lost RULE=FORMAT_1 "${tested_backup[@]}"
  holds RULE=FORMAT_1 FORKS=0 OUTAGES=0
}

# Each is taken out in a scope in which the whole protocol holds above.
test_each_defence_is_needed() {
  fails lost RULE=NO_PLAUSIBILITY "${fork_and_outage[@]}"
  fails lost RULE=NO_HISTORY "${fork_and_outage[@]}"
  fails refused RULE=NO_SETTLING "${two_mounts[@]}"
  fails refused RULE=EARLY_CHECKPOINT "${two_mounts[@]}"
  fails lost RULE=NO_DROPPING "${any_outages[@]}"
  fails lost RULE=NO_FLOOR "${any_mirrors[@]}"
}

# The pool may be given a fork's claim, and later the label that followed it.
test_two_restores_from_one_fork_lose_nothing() {
  holds RESTORES=2 OUTAGES=0 ANY_ORDER=false
}

test_with_half_of_the_disks_faulty_it_refuses_rather_than_forgets() {
  holds FAILURE=MISLED N=4 R=2 ANY_ORDER=false MOUNTS=0 OUTAGES=0 RESTORES=2
  holds FAILURE=MISLED N=2 R=1
}

run_tests "$@"
