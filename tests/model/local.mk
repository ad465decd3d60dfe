# The protocol of labels and mirrors, as a model that Spin searches.
TESTS += tests/model/model.sh
EXTRA_DIST += tests/model/model.sh tests/model/pool.pml tests/model/terms.pml \
	tests/model/opening.pml tests/model/writing.pml tests/model/faults.pml

SOAKS += soak-model

soak-model: mendfs
	SOAK=1 TEST_TIMEOUT=3600 $(srcdir)/tests/model/model.sh
