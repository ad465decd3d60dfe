#!/bin/bash
# Each way of getting mendfs gives one that works away from its source. Run it in a build directory
# that holds a release tarball, as `make check-install` does. Nothing is installed in the system.
# shellcheck source=tests/lib.sh
source "$(dirname "$0")/../lib.sh"

TARBALL=$PWD/$(sed -n 's/^PACKAGE = //p' Makefile)-$(sed -n 's/^VERSION = //p' Makefile).tar.gz
TEST_TIMEOUT=${TEST_TIMEOUT:-900}
export MAKEFLAGS
MAKEFLAGS="--silent --jobs=$(nproc)"

unpack() {
  mkdir source
  tar -xf "$TARBALL" -C source --strip-components=1
}

# run_main_job PROGRAM
run_main_job() {
  mkdir files
  seeded_bytes 40M large >files/large
  MENDFS=$1 TMPDIR=$PWD "$SOURCE_DIR/contrib/quickstart" files
}

# mount(8) looks for mendfs only in the standard places, so this needs a private mount namespace.
mount_through_fstab() {
  mount --bind "$1" /usr/local/bin
  mount --fstab fstab "$PWD/srv/pool"
  assert_equal "$(findmnt -no FSTYPE --mountpoint srv/pool)" fuse.mendfs
  echo kept >srv/pool/file
  umount srv/pool
  eventually mendfs fsck srv/d1/pool

  rm -r srv/d0
  mount --fstab fstab "$PWD/srv/pool"
  assert_equal "$(<srv/pool/file)" kept
  mendfs unmount srv/pool
}

# check_fstab BINDIR: the line in the operator's guide works, also with its first disk gone.
check_fstab() {
  grep ' fuse\.mendfs ' "$SOURCE_DIR/docs/operations.md" | sed "s|/srv/|$PWD/srv/|g" >fstab
  mkdir -p srv/pool
  mendfs create srv/d{0..5}/pool
  export -f mount_through_fstab assert_equal eventually fail mendfs
  # The process namespace takes the daemon with it, however this ends.
  DEADLINE=$DEADLINE unshare --mount --pid --fork --kill-child --mount-proc \
    bash -euc "mount_through_fstab '$1'"
}

# check_units PREFIX: systemd accepts the units without a word, and the mount's command works.
check_units() {
  local units=$1/lib/systemd/system command
  assert_equal "$(SYSTEMD_UNIT_PATH=$units: systemd-analyze verify --man=no \
    mendfs@srv-pool.service mendfs-{scrub,snapshot}@srv-pool.{service,timer} 2>&1)" ""

  mendfs create d{0..2}
  mkdir mnt
  for command in mendfs mendfs-scrub mendfs-snapshot; do
    OPTIONS=rw DIRS=d0:d1:d2 KEEP=$(sed -n 's/^Environment="KEEP=\(.*\)"/\1/p' "$units/$command@.service") \
      sh -ec "$(sed -n 's/%f/mnt/; s/^ExecStart=//p' "$units/$command@.service")"
  done
  assert_status '.scrub.state == "done" and .snapshots == 1'
  mendfs unmount mnt
}

test_the_tarball_builds_on_mendfs_installs_and_works() {
  local prefix=$PWD/prefix
  create_pool
  mount_pool
  (cd mnt && unpack && cd source && ./configure --quiet --prefix="$prefix" CC=gcc && make)
  remount_pool
  make -C mnt/source install
  unmount_pool
  rm -r mnt "${DISKS[@]}"
  MENDFS=$prefix/bin/mendfs
  run_main_job "$MENDFS"
  check_fstab "$prefix/bin"
  check_units "$prefix"
}

# A source tree that came as a tarball is put under git, to have something to clone.
test_a_clone_builds_installs_and_works() {
  local origin=$SOURCE_DIR
  if [[ ! -e $origin/.git ]]; then
    unpack
    origin=$PWD/source
    git -C source init --quiet
    git -C source add .
    git -C source -c user.name=test -c user.email=test@example.com commit --quiet --message Import
  fi
  git clone --quiet --upload-pack="git -c safe.directory='*' upload-pack" "file://$origin" clone
  assert_equal "$(comm -23 <(git -C clone ls-files | sort) \
    <(tar -tf "$TARBALL" | cut -d/ -f2- | sort))" "" "what the tarball lacks"

  MENDFS='' clone/contrib/quickstart clone/src 2>&1 | tee output
  refute grep -E '^ +(CC|CCLD|AR) ' output
  assert_equal "$(git -C clone status --porcelain)" "" "what the build left for git to see"
  make -C clone/.build/release install DESTDIR="$PWD/root"
  rm -rf clone
  run_main_job "$PWD/root/usr/local/bin/mendfs"
}

test_the_debian_package_passes_lintian_and_works() {
  local package
  env -u CFLAGS "$SOURCE_DIR/contrib/build-deb" packages "$TARBALL"
  lintian --allow-root --fail-on error packages/*.deb
  for package in packages/*.deb; do dpkg-deb --extract "$package" root; done
  assert_match "$(dpkg-deb --field packages/mendfs_*.deb Depends)" '(^| )fuse3'
  ls root/usr/share/man/man8/mendfs.8.gz root/usr/lib/*/libmendcode.so root/usr/include/mendcode.h
  cmp root/usr/sbin/umount.fuse.mendfs root/usr/bin/mendfs
  run_main_job "$PWD/root/usr/bin/mendfs"
}

test_configure_names_the_missing_package() {
  unpack
  cd source || return
  PKG_CONFIG_LIBDIR=$PWD assert_error 'install libfuse3-dev' ./configure --quiet
}

run_tests "$@"
