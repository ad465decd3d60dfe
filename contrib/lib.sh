# shellcheck shell=bash
# What the scripts in contrib/ share: installing Debian packages, and building under .build/.

top=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")

# shellcheck disable=SC2034 # for the scripts that source this
build_packages=(autoconf automake libtool make gcc libc6-dev pkgconf fuse3 libfuse3-dev
  libmount-dev libsqlite3-dev libxxhash-dev libjansson-dev libgf-complete-dev libisal-dev
  liburing-dev)
# shellcheck disable=SC2034
samba_packages=(smbclient samba-vfs-modules)

# Libtool runs for every file compiled, and starts twice as fast in dash as in bash.
export CONFIG_SHELL=/bin/sh

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "run this as root first: $*"
  fi
}

apt_get() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"
}

# install_packages PACKAGE...: those that are missing. Name none that starts a service.
install_packages() {
  local package missing=()
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian; assuming that the equivalents of these are installed: $*" >&2
    return
  fi
  for package; do
    [[ $(dpkg-query -Wf '${db:Status-Status}\n' "$package" 2>/dev/null) =~ ^installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing ${missing[*]}"
  apt_get update
  apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# unpack_program PACKAGE PATH: puts one program on the PATH, from a package that would start a server.
unpack_program() {
  local tools=$top/.build/tools
  PATH=$PATH:$tools/${2%/*}
  if command -v "${2##*/}" >/dev/null; then return; fi
  mkdir -p "$tools"
  apt_get update
  (cd "$tools" && apt_get -o APT::Sandbox::User=root download "$1")
  dpkg-deb --fsys-tarfile "$tools/$1"_*.deb | tar -x -C "$tools" "./$2"
  rm "$tools/$1"_*.deb
}

# A release tarball comes with its configure script; in a clone it may be missing or stale.
generate_configure() {
  local output
  [[ -e $top/.git || ! -x $top/configure ]] || return 0
  output=$(autoreconf --install "$top" 2>&1) || die "autoreconf failed: $output"
}

# configure_build NAME [ARGUMENT...]: prepares .build/NAME, unless that was done the same way.
configure_build() {
  local build=$top/.build/$1
  shift
  [[ ! -e $top/config.status ]] ||
    die "the source directory is configured in place: run 'make distclean' there first"
  [[ -f $build/Makefile && $(cat "$build/arguments" 2>/dev/null) == "$*" ]] && return
  rm -rf "$build" && mkdir -p "$build" &&
    (cd "$build" && ../../configure --quiet "$@") && echo "$*" >"$build/arguments"
}

# make_in NAME [ARGUMENT...]
make_in() {
  make --silent --no-print-directory --jobs "$(nproc)" --directory "$top/.build/$1" "${@:2}"
}
