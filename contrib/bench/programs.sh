# shellcheck shell=bash disable=SC2154 # run sets the paths
# The sections that need no mount, and are programs of their own.

section_large() {
  local measure value
  "$programs/large" large.db "$SHRINK" | while read -r measure value; do
    record "$measure" mendfs "$value"
  done
  rm large.db
}

# The program takes its own medians, and prints a column for each contender and then a ratio.
section_code() {
  local layout operation speeds_line column
  local -a names speeds
  "$programs/code" | {
    read -ra names
    while read -r layout operation speeds_line; do
      read -ra speeds <<<"$speeds_line"
      for ((column = 0; column < ${#speeds[@]} - 1; column++)); do
        record "$operation-$layout" "${names[column + 2]}" "${speeds[column]}"
      done
    done
  }
}
