# What a new user does first. install.sh builds the project several times, and would do so within
# `make distcheck` too, so it has a target of its own.
TESTS += tests/install/quickstart.sh tests/install/operations.sh tests/install/tally.sh
EXTRA_DIST += tests/install/quickstart.sh tests/install/operations.sh tests/install/tally.sh \
	tests/install/install.sh

# Boots Debian under QEMU, to try the operator's guide against systemd.
EXTRA_DIST += tests/boot/guest tests/boot/make-root tests/boot/soak.sh
SOAKS += soak-boot
soak-boot: mendfs
	$(srcdir)/tests/boot/make-root
	$(srcdir)/tests/boot/soak.sh

PHONY += check-install
check-install: all dist
	$(srcdir)/tests/install/install.sh
