# One non-recursive build. Each folder lists its own files in its local.am.

AM_CPPFLAGS = -include autoconf.h -I$(top_srcdir)/src \
	$(EVENT_CFLAGS) $(CURL_CFLAGS) $(INIH_CFLAGS) $(JANSSON_CFLAGS) $(XXHASH_CFLAGS) \
	$(LMDB_CFLAGS) $(NGHTTP2_CFLAGS) $(OPENSSL_CFLAGS) $(SYSTEMD_CFLAGS) $(ZLIB_CFLAGS) $(EXPAT_CFLAGS) \
	$(BROTLI_CFLAGS) $(CMOCKA_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread $(SANITIZER_FLAGS) $(HARDENING_CFLAGS) \
	-Wall -Wextra -Wshadow -Wformat=2 -Wvla \
	-Wstrict-prototypes -Wmissing-prototypes -Wwrite-strings -Wpointer-arith -Wundef
if WERROR
AM_CFLAGS += -Werror
endif
AM_LDFLAGS = -Wl,--as-needed $(HARDENING_LDFLAGS)
LDADD = liblarder.a $(EVENT_LIBS) $(CURL_LIBS) $(INIH_LIBS) $(JANSSON_LIBS) $(XXHASH_LIBS) \
	$(LMDB_LIBS) $(NGHTTP2_LIBS) $(OPENSSL_LIBS) $(ZLIB_LIBS) $(EXPAT_LIBS) $(EVHTTP_LIBS) \
	$(BROTLI_LIBS) -lm

noinst_LIBRARIES = liblarder.a
liblarder_a_SOURCES =
bin_PROGRAMS =
sbin_PROGRAMS =
noinst_PROGRAMS =
CLEANFILES =
EXTRA_DIST = README.md docs

# A folder adds its cmocka programs to unit_tests.
unit_tests =
unit_libraries = $(LDADD) $(CMOCKA_LIBS)
if HAVE_CMOCKA
check_PROGRAMS = $(unit_tests)
TESTS = $(unit_tests)
else
check-local:
	@echo "make check needs cmocka (Debian package libcmocka-dev)" >&2; exit 1
endif

include src/base/local.am
include src/http/local.am
include src/rules/local.am
include src/evict/local.am
include src/model/local.am
include src/site/local.am
include src/store/local.am
include src/origin/local.am
include src/proxy/local.am
include src/front/local.am
include src/cluster/local.am
include src/admin/local.am
include src/cmd/daemon/local.am
include src/cmd/ctl/local.am
include conf/local.am
include man/local.am
include src/cmd/plan/local.am
include tests/fuzz/local.am
include tools/local.am
