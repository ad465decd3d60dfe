EXTRA_DIST += contrib/lib.sh contrib/quickstart contrib/run-tests contrib/tally.awk \
	contrib/build-deb contrib/debian

systemdunitdir = $(prefix)/lib/systemd/system
dist_systemdunit_DATA = contrib/systemd/mendfs-scrub@.timer contrib/systemd/mendfs-snapshot@.timer
systemdunit_DATA = contrib/systemd/mendfs@.service contrib/systemd/mendfs-scrub@.service \
	contrib/systemd/mendfs-snapshot@.service
EXTRA_DIST += contrib/systemd/mendfs@.service.in contrib/systemd/mendfs-scrub@.service.in \
	contrib/systemd/mendfs-snapshot@.service.in
CLEANFILES += $(systemdunit_DATA)

contrib/systemd/%.service: contrib/systemd/%.service.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
	$(SED) -e 's|@bindir[@]|$(bindir)|g' -e 's|@sysconfdir[@]|$(sysconfdir)|g' $< >$@
