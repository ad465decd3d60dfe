# shellcheck shell=bash disable=SC2154 # run sets the paths
# The sections that need no mount, and are programs of their own.

section_large() {
  local measure value
  "$programs/large" large.db "$SHRINK" | while read -r measure value; do
    record "$measure" mendfs "$value"
  done
  rm large.db
}

# The program takes its own medians. Each code has its own size of chunk, and its peers the same.
section_code() {
  local code layout operation speed isal memcpy measure
  "$programs/code" | tail -n +2 | while read -r code layout operation speed isal memcpy _; do
    measure=$operation-$layout
    [[ $code == coupled ]] || measure=$code-$measure
    record "$measure" "$code" "$speed"
    record "$measure" isal_rs "$isal"
    record "$measure" memcpy "$memcpy"
  done
}
