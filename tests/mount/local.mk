# Tests through a real mount.
EXTRA_DIST += tests/lib.sh tests/loopdisks
