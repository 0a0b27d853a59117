/* Reading a sitemap as sitemaps.org defines it: a list of pages or an index of further sitemaps, in
 * XML or as plain text with a URL a line, and either way perhaps compressed with gzip. */
#pragma once

#include "base/buffer.h"

/* The protocol's own limit, after decompression. */
#define SITEMAP_SIZE_LIMIT (50 * MIB)

typedef void sitemap_callback(void *context, struct span url, bool is_sitemap);

/* Calls `found` for each URL. Returns false after saying in `problem` what is wrong. */
bool sitemap_read(struct span bytes, sitemap_callback *found, void *context,
                  struct buffer *problem);
