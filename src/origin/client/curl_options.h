/* Sets a libcurl handle's options so that it sends exactly what it is given. Private to this
 * folder. */
#pragma once

#include <curl/curl.h>

#include "origin/client/transfer.h"

/* Lists that libcurl borrows for as long as the handle lives. */
struct option_lists {
    struct curl_slist *fields; /* one allocation, with its text */
    struct curl_slist *connect_to;
};

/* Whether libcurl only connects, and the transfer sends and reads by itself. After a 101 libcurl
 * could no longer send. */
static inline bool transfer_uses_raw_connection(const struct transfer_params *params)
{
    return params->line.upgrades || params->bypasses_curl;
}

/* With `closes`, the server is told that no request will follow. False if memory ran out. */
bool set_curl_options(CURL *handle, const struct transfer_params *params, bool closes,
                      struct option_lists *lists);

void option_lists_free(struct option_lists *lists);

/* Makes the handle trust the certificates in the file `ca`, or with NULL the system's. */
bool set_curl_trust(CURL *handle, const char *ca);
