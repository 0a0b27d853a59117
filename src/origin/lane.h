/* What transfers need of a client. Private to this folder. */
#pragma once

#include <curl/curl.h>

#include "origin/client.h"

struct lane;

/* An easy handle in a lane. */
struct lane_member {
    CURL *handle;
    struct lane *lane;
    void (*done)(struct lane_member *member, CURLcode result);
};

/* Starts the member's handle. Only members with one `affinity` share a lane. */
bool lane_join(struct origin_client *client, uint64_t affinity, struct lane_member *member);

/* Not from one of libcurl's callbacks; `done` is not one. */
void lane_leave(struct lane_member *member);
