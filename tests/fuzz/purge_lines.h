/* For the targets that read lines of purges, which no fuzzer could find the checksums of. */
#pragma once

#include "base/span.h"

/* A copy of the text, with the checksum of the rest in place of each "*" that starts a line. */
struct span add_purge_checksums(struct span text);
