#!/bin/bash
# The source keeps its shape: each folder uses only those below it, and no files call each other in
# a circle. Calls are read from the symbols of the objects in the build directory.

# shellcheck source-path=SCRIPTDIR source=lib.sh
. "$(dirname "$0")/lib.sh"

BUILD_DIR=${BUILD_DIR:-$PWD}
export BUILD_DIR
LAYERS='util code disk members mirror meta stripe store fs pool jobs admin control fuse cli'

# calls SOURCE_ROOT BUILD_ROOT: a line "CALLER CALLEE" for each pair of files.
calls() {
  local source objects
  shopt -s nullglob
  while read -r source; do
    # Automake puts the name of the library before that of the file.
    objects=("$2/${source%/*}"/{,.libs/}{,*-}"${source##*/}".[o])
    ((${#objects[@]})) || fail "$source.c has not been built"
    echo "${objects[0]}: $source.c"
  done < <(find "$1" -name '*.c' -printf '%P\n' | sed 's/\.c$//') >objects
  cut -d: -f1 objects | xargs nm --extern-only --portability --print-file-name |
    awk 'NR == FNR { source[$1] = $2; next }
      $3 == "U" { uses[source[$1] " " $2] }
      $3 ~ /^[TDRB]$/ { owner[$2] = source[$1] }
      END { for (use in uses) { split(use, p); if (p[2] in owner) print p[1], owner[p[2]] } }' \
      objects - | sort -u
}

# includes SOURCE_ROOT: the same for headers, which also hold inline functions and types.
includes() { (cd "$1" && grep -roP '^#include "\K[^"]*/[^"]*' -- * | tr : ' '); }

# Prints the pairs that reach upwards, or lie in no layer.
upward() {
  awk -v layers="$LAYERS" 'BEGIN { for (i = split(layers, names); i > 0; i--) level[names[i]] = i }
    { split($1, from, "/"); split($2, to, "/") }
    !level[from[1]] || !level[to[1]] || level[from[1]] < level[to[1]]'
}

test_no_files_call_each_other_in_a_circle() {
  calls "$SOURCE_DIR/src" "$BUILD_DIR/src" >pairs
  grep -qx 'fs/commit.c store/writer.c' pairs
  tsort pairs >/dev/null
}

test_each_folder_uses_only_those_below_it() {
  calls "$SOURCE_DIR/src" "$BUILD_DIR/src" >pairs
  includes "$SOURCE_DIR/src" >>pairs
  assert_equal "$(upward <pairs)" '' 'what reaches upwards'
}

test_the_design_lists_the_same_layers() {
  # shellcheck disable=SC2016 # code in Markdown
  assert_equal "$(sed -n '/^## Layers/,/^## [^L]/s/^| `\([a-z]*\)` .*/\1/p' \
    "$SOURCE_DIR/docs/design.md" | tac | xargs)" "$LAYERS"
}

test_a_circle_and_an_upward_call_are_found() {
  mkdir -p src/{util,fs}
  echo 'int high(void); int low(void) { return high(); }' >src/util/low.c
  echo 'int low(void); int high(void) { return low(); }' >src/fs/high.c
  cc -c src/util/low.c -o src/util/low.o
  cc -c src/fs/high.c -o src/fs/lib-high.o
  calls src src >pairs
  refute tsort pairs
  assert_equal "$(upward <pairs)" 'util/low.c fs/high.c'
}

run_tests "$@"
