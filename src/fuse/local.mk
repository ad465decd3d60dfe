# The mount: the FUSE adapter, the control files, and what they share with the commands.
noinst_LIBRARIES += libmounting.a

libmounting_a_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS) $(MOUNT_CFLAGS) $(JANSSON_CFLAGS)
libmounting_a_SOURCES = \
	src/control/client.c src/control/client.h \
	src/control/control.c src/control/control.h \
	src/control/control_line.c src/control/control_line.h \
	src/control/exit_status.c src/control/exit_status.h \
	src/control/hooks.c src/control/hooks.h \
	src/control/mount_table.c src/control/mount_table.h \
	src/control/paths.c src/control/paths.h \
	src/control/report.h \
	src/control/report_json.c \
	src/control/report_metrics.c \
	src/control/report_text.c \
	src/control/shape_words.c src/control/shape_words.h \
	src/control/timed_name.c src/control/timed_name.h \
	src/fuse/adapter.c src/fuse/adapter.h \
	src/fuse/attributes.c \
	src/fuse/backport.c src/fuse/backport.h \
	src/fuse/chattr.c src/fuse/chattr.h \
	src/fuse/connection.c src/fuse/connection.h \
	src/fuse/control_dir.c src/fuse/control_dir.h \
	src/fuse/diff_file.c src/fuse/diff_file.h \
	src/fuse/files.c \
	src/fuse/library.h \
	src/fuse/listings.c src/fuse/listings.h \
	src/fuse/loop.c src/fuse/loop.h \
	src/fuse/mount_options.c src/fuse/mount_options.h \
	src/fuse/names.c \
	src/fuse/operations.c src/fuse/operations.h \
	src/fuse/raw.c src/fuse/raw.h \
	src/fuse/session.c src/fuse/session.h \
	src/fuse/setid.c src/fuse/setid.h \
	src/fuse/sync_flags.c src/fuse/sync_flags.h \
	src/fuse/sync_watch.c src/fuse/sync_watch.h \
	src/fuse/workers.c src/fuse/workers.h \
	src/fuse/writeback.c src/fuse/writeback.h
