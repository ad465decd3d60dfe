# A pool of each released format.
TESTS += tests/format/format.sh
EXTRA_DIST += tests/format/format.sh tests/format/version-1.tar.xz
