# What a new user does first. install.sh builds the project several times, and would do so within
# `make distcheck` too, so it has a target of its own.
TESTS += tests/install/quickstart.sh tests/install/operations.sh tests/install/tally.sh
EXTRA_DIST += tests/install/quickstart.sh tests/install/operations.sh tests/install/tally.sh \
	tests/install/install.sh

PHONY += check-install
check-install: all dist
	$(srcdir)/tests/install/install.sh
