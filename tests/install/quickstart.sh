#!/bin/bash
# contrib/quickstart, with the program under test. install.sh has it build one for itself.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

quickstart() {
  mkdir -p scratch
  TMPDIR=$PWD/scratch "$SOURCE_DIR/contrib/quickstart" "$@"
}

assert_cleaned_up() {
  assert_equal "$(ls -A scratch)" "" "what was left behind"
}

test_quickstart_rebuilds_at_the_bound_and_cleans_up() {
  mkdir -p "my files/empty"
  seeded_bytes 64M large >"my files/large"
  seeded_bytes 100 small >"my files/two words"
  ln -s nowhere "my files/dangling"
  quickstart "my files" | tee output

  assert_equal "$(grep -c '^All 2 files are intact' output)" 2 "the number of verifications"
  assert_equal "$(grep -c '^Read .* from d' output)" 5 "the number of survivors read"
  assert_match "$(<output)" 'by reading 2\.5[0-9]* times'
  assert_cleaned_up
}

test_quickstart_copes_with_files_too_small_for_a_stripe() {
  mkdir files
  echo hello >files/greeting
  quickstart files | tee output
  assert_equal "$(grep -c '^All 1 files are intact' output)" 2 "the number of verifications"
  assert_cleaned_up
}

test_quickstart_notices_a_wrong_file_and_still_cleans_up() {
  mkdir files bin
  echo hello >files/greeting
  cat >bin/cp <<END
#!/bin/bash
$(command -v cp) "\$@" && echo changed >mnt/files/greeting
END
  chmod +x bin/cp
  PATH=$PWD/bin:$PATH assert_error 'differ from the originals' quickstart files
  assert_cleaned_up
}

test_quickstart_refuses_a_bad_directory() {
  assert_error 'missing is not a directory' quickstart missing
  assert_error 'would be inside' quickstart .
  assert_cleaned_up
}

test_quickstart_says_what_to_do_without_fuse() {
  touch no-device
  # shellcheck disable=SC2016 # for the inner shell
  assert_error 'modprobe fuse' unshare --mount \
    sh -c 'mount --bind no-device /dev/fuse && "$SOURCE_DIR/contrib/quickstart"'
}

run_tests "$@"
