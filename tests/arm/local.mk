# 32-bit ARM, cross-compiled and run under QEMU.
TESTS += tests/arm/arm.sh
EXTRA_DIST += tests/arm/arm.sh tests/arm/narrow.c
