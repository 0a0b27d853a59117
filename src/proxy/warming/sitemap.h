/* Parses a sitemap as sitemaps.org defines it: a list of pages or an index of further sitemaps, in
 * XML or as plain text with a URL a line, in any Unicode encoding and perhaps compressed with gzip.
 * It is parsed a chunk at a time, so that neither memory nor the length of a call depends on its
 * size. */
#pragma once

#include "base/buffer.h"

/* The protocol's own limit, after decompression. */
#define SITEMAP_SIZE_LIMIT (50 * MIB)

/* The most memory that an open sitemap takes. */
#define SITEMAP_MEMORY (640 * KIB)

struct sitemap;

/* Called for each entry. `problem` is NULL, or says why the entry gives no URL. */
typedef void sitemap_callback(void *context, struct span url, bool is_sitemap, const char *problem);

/* NULL if memory ran out. */
struct sitemap *sitemap_open(sitemap_callback *found, void *context);
void sitemap_close(struct sitemap *sitemap);

/* sitemap_read parses one chunk from the front of `*bytes`, and sitemap_finish follows the last.
 * Each returns NULL, or what is wrong, after which the sitemap can only be closed. */
const char *sitemap_read(struct sitemap *sitemap, struct span *bytes);
const char *sitemap_finish(struct sitemap *sitemap);
