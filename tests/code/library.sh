#!/bin/bash
# Installs libmendcode from the build directory, which is the current one, and uses it.
# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

BUILD_DIR=$PWD

in_build() { MAKEFLAGS='' make -s --no-print-directory -C "$BUILD_DIR" "$@"; }

# configured NAME: a variable of the build, so that the example gets its compiler and sanitizers.
configured() { in_build --eval "show: ; @echo \$($1)" show; }

install_library() {
  in_build install-libLTLIBRARIES install-includeHEADERS install-pkgconfigDATA DESTDIR="$PWD/root"
  LIBDIR=$PWD/root$(configured libdir)
  export PKG_CONFIG_SYSROOT_DIR=$PWD/root PKG_CONFIG_PATH=$LIBDIR/pkgconfig LD_LIBRARY_PATH=$LIBDIR
}

# build_example [PKG-CONFIG OPTION...]
build_example() {
  local compiler flags
  read -ra compiler <<<"$(configured CC) $(configured CFLAGS)"
  read -ra flags <<<"$(pkg-config "$@" --cflags --libs mendcode)"
  "${compiler[@]}" -Wall -Wextra -Werror "$SOURCE_DIR/contrib/example/chunks.c" "${flags[@]}" -o chunks
}

use_example() {
  local lost
  seeded_bytes 1000000 noise >file
  ./chunks split file part
  for lost in 0 1 2 3 4 5; do
    mv "part.$lost" original
    assert_equal "$(./chunks repair part "$lost")" 'rebuilt 250016 bytes from 625040'
    cmp original "part.$lost"
  done
  rm part.0 part.2
  ./chunks join part joined
  cmp file joined
  rm part.5
  assert_error 'more than 2 chunks are missing' ./chunks join part joined
}

test_the_example_works_with_the_static_library() {
  install_library
  rm -f "$LIBDIR"/libmendcode.so*
  build_example --static
  use_example
}

# Defined only where there is a shared library to test.
if grep -qs '^build_libtool_libs=yes' libtool; then
  test_the_shared_library_exports_just_its_header() {
    install_library
    assert_equal \
      "$(nm -D --defined-only "$LIBDIR/libmendcode.so" | awk '$2 != "A" { print $3 }' | sed 's/@@MENDCODE_[12]$//' | sort)" \
      "$(grep -oP '^\w.*\Kmendcode_\w+(?=\()' "$SOURCE_DIR/src/code/mendcode.h" | sort)"
    # Those of the first release keep their version.
    assert_equal "$(nm -D --defined-only "$LIBDIR/libmendcode.so" | grep -c '@@MENDCODE_1$')" 18
    build_example
    assert_match "$(readelf -d chunks)" 'libmendcode\.so\.0'
    use_example
  }
fi

run_tests "$@"
