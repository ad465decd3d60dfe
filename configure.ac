AC_PREREQ([2.69])
AC_INIT([mendfs], [0.2.0])
AC_CONFIG_SRCDIR([src/code/mendcode.h])
AC_CONFIG_AUX_DIR([.build-aux])
AC_CONFIG_MACRO_DIRS([.build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
dnl time_t keeps the system's size, since libfuse shares struct stat with us.
AC_SYS_LARGEFILE
AC_PROG_SED
AM_PROG_AR
LT_INIT
m4_ifndef([PKG_PROG_PKG_CONFIG], [m4_fatal([pkg.m4 is missing: install pkgconf])])
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([pkg-config is missing: install pkgconf])])

dnl MENDFS_NEED(PREFIX, MODULE, DEBIAN-PACKAGE)
AC_DEFUN([MENDFS_NEED],
  [PKG_CHECK_MODULES([$1], [$2], [], [AC_MSG_ERROR([$2 is missing: install $3])])])

MENDFS_NEED([FUSE], [fuse3 >= 3.12], [libfuse3-dev])
MENDFS_NEED([MOUNT], [mount], [libmount-dev])
MENDFS_NEED([SQLITE], [sqlite3 >= 3.37], [libsqlite3-dev])
MENDFS_NEED([XXHASH], [libxxhash >= 0.8], [libxxhash-dev])
MENDFS_NEED([URING], [liburing >= 2.2], [liburing-dev])
MENDFS_NEED([JANSSON], [jansson >= 2.14], [libjansson-dev])

AC_CHECK_LIB([gf_complete], [gf_init_easy], [AC_SUBST([GF_LIBS], [-lgf_complete])],
  [AC_MSG_ERROR([gf-complete is missing: install libgf-complete-dev])])

AC_ARG_WITH([isal],
  [AS_HELP_STRING([--without-isal], [use only the slower, portable gf-complete back end])],
  [], [with_isal=yes])
AS_IF([test "$with_isal" != no], [
  MENDFS_NEED([ISAL], [libisal], [libisal-dev, or pass --without-isal])
  AC_DEFINE([HAVE_ISAL], [1], [Define to use ISA-L's vector kernels.])])

AC_ARG_ENABLE([debug],
  [AS_HELP_STRING([--enable-debug], [assert the order of locks, and that callers hold them])])
AS_IF([test "$enable_debug" = yes], [AC_DEFINE([MENDFS_DEBUG], [1], [Define to check locks.])])

dnl Some 32-bit processors have 64-bit atomics only in a library.
AC_MSG_CHECKING([whether 64-bit atomics need libatomic])
AC_LINK_IFELSE([AC_LANG_PROGRAM([[_Atomic long long count;]], [[return ++count == 0;]])],
  [AC_MSG_RESULT([no])], [AC_MSG_RESULT([yes])
  LIBS="$LIBS -latomic"])

dnl Debian's libxxhash picks its vector code at run time, through these entry points.
AC_CHECK_LIB([xxhash], [XXH3_64bits_withSeed_dispatch],
  [AC_CHECK_HEADERS([xxh_x86dispatch.h])])

PKG_CHECK_MODULES([CRITERION], [criterion], [have_criterion=yes], [have_criterion=no
  AC_MSG_WARN([Criterion is missing: install libcriterion-dev to run make check])])
AM_CONDITIONAL([HAVE_CRITERION], [test "$have_criterion" = yes])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
