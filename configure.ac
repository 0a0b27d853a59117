AC_PREREQ([2.69])
AC_INIT([Larder], [0.2.0], [], [larder])
AC_CONFIG_SRCDIR([src/base/span.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([autoconf.h])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_SUBST([ARFLAGS], [cr])
AM_PROG_AR
AC_PROG_RANLIB

m4_ifndef([PKG_PROG_PKG_CONFIG],
    [m4_fatal([pkg-config's macros are missing: install the Debian package pkgconf])])
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"],
    [AC_MSG_ERROR([pkg-config is missing: install the Debian package pkgconf])])

dnl LARDER_LIBRARY(PREFIX, MODULE, DEBIAN-PACKAGE) notes what is missing, so one run names it all.
AC_DEFUN([LARDER_LIBRARY], [PKG_CHECK_MODULES([$1], [$2], [], [missing="$missing
  $2 (Debian package $3)"])])

missing=
LARDER_LIBRARY([BROTLI], [libbrotlienc], [libbrotli-dev])
LARDER_LIBRARY([EVENT], [libevent_core >= 2.1], [libevent-dev])
LARDER_LIBRARY([EVHTTP], [libevent_extra >= 2.1 libevent_openssl], [libevent-dev])
LARDER_LIBRARY([EXPAT], [expat], [libexpat1-dev])
LARDER_LIBRARY([CURL], [libcurl >= 7.87], [libcurl4-openssl-dev])
LARDER_LIBRARY([INIH], [inih], [libinih-dev])
LARDER_LIBRARY([JANSSON], [jansson], [libjansson-dev])
LARDER_LIBRARY([NGHTTP2], [libnghttp2 >= 1.52], [libnghttp2-dev])
LARDER_LIBRARY([OPENSSL], [openssl >= 3], [libssl-dev])
LARDER_LIBRARY([LMDB], [lmdb], [liblmdb-dev])
LARDER_LIBRARY([SYSTEMD], [libsystemd], [libsystemd-dev])
LARDER_LIBRARY([XXHASH], [libxxhash >= 0.8], [libxxhash-dev])
LARDER_LIBRARY([ZLIB], [zlib], [zlib1g-dev])
AS_IF([test -n "$missing"], [AC_MSG_ERROR([these libraries are missing:$missing])])

dnl Upstream has this guard against floods from 1.61 on; Debian added it to its 1.52.
saved_LIBS=$LIBS
LIBS="$NGHTTP2_LIBS $LIBS"
AC_CHECK_FUNC([nghttp2_option_set_max_continuations], [],
    [AC_MSG_ERROR([this nghttp2 lacks security fixes: update the Debian package libnghttp2-dev])])
LIBS=$saved_LIBS

PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no
    AC_MSG_WARN([cmocka is missing (Debian package libcmocka-dev): make check needs it])])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AM_CONDITIONAL([WERROR], [test "$enable_werror" = yes])

AC_ARG_ENABLE([sanitizers],
    [AS_HELP_STRING([--enable-sanitizers@<:@=LIST@:>@], [build with address,undefined or LIST])])
AS_CASE([$enable_sanitizers], [yes], [enable_sanitizers=address,undefined], [no], [enable_sanitizers=])
AS_IF([test -n "$enable_sanitizers"],
    [SANITIZER_FLAGS="-fsanitize=$enable_sanitizers -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([SANITIZER_FLAGS])

AC_ARG_ENABLE([assertions],
    [AS_HELP_STRING([--enable-assertions],
        [also check the costly assertions, as a build with sanitizers does])],
    [], [AS_IF([test -n "$enable_sanitizers"], [enable_assertions=yes])])
AS_IF([test "$enable_assertions" = yes],
    [AC_DEFINE([CHECKED_BUILD], [1], [Define to check the assertions that are costly.])])

dnl LARDER_HARDEN(VARIABLE, FLAGS) adds the flags if the compiler takes them without a murmur.
AC_DEFUN([LARDER_HARDEN], [
    AC_MSG_CHECKING([whether $CC takes $2])
    saved_CFLAGS=$CFLAGS
    CFLAGS="-Werror $HARDENING_CFLAGS $2 $CFLAGS"
    AC_LINK_IFELSE([AC_LANG_PROGRAM([[#include <stdio.h>]])],
        [$1="$$1 $2"; AC_MSG_RESULT([yes])], [AC_MSG_RESULT([no])])
    CFLAGS=$saved_CFLAGS])

dnl The sanitizers do the work of these, and the fortified functions would hide calls from them.
AC_ARG_ENABLE([hardening],
    [AS_HELP_STRING([--disable-hardening], [add no flags for PIE, RELRO, fortify or stack checks])])
AS_IF([test "$enable_hardening" != no && test -z "$enable_sanitizers"], [
    LARDER_HARDEN([HARDENING_CFLAGS], [-fPIE])
    LARDER_HARDEN([HARDENING_CFLAGS], [-fstack-protector-strong])
    LARDER_HARDEN([HARDENING_CFLAGS], [-fstack-clash-protection])
    LARDER_HARDEN([HARDENING_CFLAGS], [-fcf-protection])
    AS_CASE(["$CPPFLAGS $CFLAGS"], [*_FORTIFY_SOURCE*], [],
        [LARDER_HARDEN([HARDENING_CFLAGS], [-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2])])
    LARDER_HARDEN([HARDENING_LDFLAGS], [-pie])
    LARDER_HARDEN([HARDENING_LDFLAGS], [-Wl,-z,relro,-z,now,-z,noexecstack])])
AC_SUBST([HARDENING_CFLAGS])
AC_SUBST([HARDENING_LDFLAGS])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
