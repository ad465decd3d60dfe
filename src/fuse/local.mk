# The mount: the FUSE adapter, the control files, and what they share with the commands.
noinst_LIBRARIES += libmounting.a

libmounting_a_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS) $(JANSSON_CFLAGS)
libmounting_a_SOURCES = \
	src/fuse/adapter.c src/fuse/adapter.h \
	src/fuse/attributes.c \
	src/fuse/client.c src/fuse/client.h \
	src/fuse/connection.c src/fuse/connection.h \
	src/fuse/control.c src/fuse/control.h \
	src/fuse/control_dir.c \
	src/fuse/control_line.c src/fuse/control_line.h \
	src/fuse/events.c src/fuse/events.h \
	src/fuse/farewell.c src/fuse/farewell.h \
	src/fuse/files.c \
	src/fuse/loop.c src/fuse/loop.h \
	src/fuse/mount_options.c src/fuse/mount_options.h \
	src/fuse/names.c \
	src/fuse/paths.c src/fuse/paths.h \
	src/fuse/raw.c src/fuse/raw.h \
	src/fuse/report.h src/fuse/report_json.c src/fuse/report_metrics.c src/fuse/report_text.c \
	src/fuse/session.c src/fuse/session.h \
	src/fuse/sync_flags.c src/fuse/sync_flags.h \
	src/fuse/sync_watch.c src/fuse/sync_watch.h \
	src/fuse/workers.c src/fuse/workers.h \
	src/fuse/writeback.c src/fuse/writeback.h
