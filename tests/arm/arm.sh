#!/bin/bash
# 32-bit ARM. Only the C library is at hand for it, so only parts of mendfs can be run.
# shellcheck source-path=SCRIPTDIR source=../lib.sh
. "$(dirname "$0")/../lib.sh"

BUILD_DIR=$PWD

# arm_cc TIME_BITS ARGUMENT...
arm_cc() {
  arm-linux-gnueabihf-gcc -std=gnu11 -pthread -Wall -Wextra -Werror -include "$BUILD_DIR/config.h" \
    -D_FILE_OFFSET_BITS=64 -D_TIME_BITS="$1" -I"$SOURCE_DIR/src" "${@:2}"
}

# build_narrow TIME_BITS: unused code is dropped, and with it the need for other libraries.
build_narrow() {
  arm_cc "$1" -static -ffunction-sections -Wl,--gc-sections,--wrap=syscall -o narrow \
    "$TESTS_DIR/arm/narrow.c" "$SOURCE_DIR"/src/{util/lock.c,util/thread.c,stripe/geometry.c,code/code.c}
}

test_waits_sleep_with_either_size_of_time() {
  local bits
  for bits in 64 32; do
    build_narrow $bits
    qemu-arm ./narrow waits
    qemu-arm ./narrow waits-old
  done
}

test_no_stripe_size_overflows() {
  build_narrow 64
  qemu-arm ./narrow stripes
}

# This finds formats, shifts and constants that take long for 64 bits. The headers of this machine's
# libraries serve, since nothing is linked.
test_every_source_compiles_without_a_warning() {
  local flags sources
  read -ra flags < <(pkg-config --cflags fuse3 mount)
  mapfile -t sources < <(find "$SOURCE_DIR/src" -name '*.c')
  arm_cc 64 -fsyntax-only "${flags[@]}" -idirafter /usr/include "${sources[@]}"
}

run_tests "$@"
