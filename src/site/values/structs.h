/* The structs that some types of setting are parsed into. */
#pragma once

#include "base/address.h"

enum log_target {
    LOG_TARGET_OFF,
    LOG_TARGET_STDOUT,
    LOG_TARGET_FILE,
};

struct log_destination {
    enum log_target target;
    char *path; /* for LOG_TARGET_FILE */
};

struct address_list {
    struct address *items;
    size_t count;
};

#define SHARE_WHOLE 1000000

/* Some of a node's RAM. An amount of 0 means that none is stated. */
struct share {
    uint64_t amount; /* bytes, or parts of SHARE_WHOLE */
    bool is_fraction;
};
