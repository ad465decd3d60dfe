# The program. The tree copy is a library so that tests can give it a hostile filesystem.
bin_PROGRAMS += mendfs
noinst_LIBRARIES += libtreecopy.a

libtreecopy_a_SOURCES = \
	src/cli/extract/destination.c src/cli/extract/destination.h \
	src/cli/extract/gather.c src/cli/extract/gather.h \
	src/cli/extract/item_copy.c src/cli/extract/item_copy.h \
	src/cli/extract/naming.c src/cli/extract/naming.h \
	src/cli/extract/scavenge.c src/cli/extract/scavenge.h \
	src/cli/extract/sources.c src/cli/extract/sources.h \
	src/cli/extract/tree_copy.c src/cli/extract/tree_copy.h

mendfs_CPPFLAGS = $(AM_CPPFLAGS) $(JANSSON_CFLAGS)
mendfs_LDADD = libtreecopy.a libmounting.a libcore.a libsys.a $(CORE_LIBS) $(FUSE_LIBS) $(MOUNT_LIBS)
mendfs_SOURCES = $(CODE_GENERAL_SOURCES) \
	src/cli/command.c src/cli/command.h \
	src/cli/create.c \
	src/cli/disk_wait.c src/cli/disk_wait.h \
	src/cli/follow.c src/cli/follow.h \
	src/cli/fsck.c \
	src/cli/jobs.c \
	src/cli/layout_options.c src/cli/layout_options.h \
	src/cli/main.c \
	src/cli/mount.c \
	src/cli/prune.c src/cli/prune.h \
	src/cli/remount.c src/cli/remount.h \
	src/cli/snapshot.c \
	src/cli/status.c \
	src/cli/target.c src/cli/target.h \
	src/cli/unmount.c \
	src/cli/code/command.c \
	src/cli/code/forecast.c src/cli/code/forecast.h \
	src/cli/code/layout.c src/cli/code/layout.h \
	src/cli/code/picture.c \
	src/cli/code/report.c \
	src/cli/extract/command.c

# umount(8) looks for its helpers in /sbin, and nowhere under /usr/local.
install-exec-hook:
	$(MKDIR_P) '$(DESTDIR)$(sbindir)'
	ln -sfr '$(DESTDIR)$(bindir)/mendfs' '$(DESTDIR)$(sbindir)/umount.fuse.mendfs'

uninstall-hook:
	rm -f '$(DESTDIR)$(sbindir)/umount.fuse.mendfs'

include src/fuse/local.mk
include tests/cli/local.mk

dist_man_MANS += docs/man/mendfs.5 docs/man/mendfs.8

completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = contrib/completion/mendfs
dist_pkgdata_DATA = contrib/prometheus/mendfs.rules.yml
dist_pkgdata_SCRIPTS = contrib/events/mail-event
