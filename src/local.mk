# The layers below the mount. libcore leaves out disk/sys.c so that tests can replace it.
noinst_LTLIBRARIES += libcore.la libsys.la

libsys_la_SOURCES = src/disk/sys.c src/disk/sys.h

libcore_la_CPPFLAGS = $(AM_CPPFLAGS) $(SQLITE_CFLAGS) $(XXHASH_CFLAGS)
libcore_la_LIBADD = libcode.la $(SQLITE_LIBS) $(XXHASH_LIBS) -lm
libcore_la_SOURCES = \
	src/util/base.h src/util/checksum.h \
	src/util/log.c src/util/log.h \
	src/util/text.c src/util/text.h \
	src/disk/options.h \
	src/stripe/geometry.c src/stripe/geometry.h \
	src/fs/fs.h \
	src/jobs/pool.h src/jobs/status.h
