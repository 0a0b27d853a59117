/* Finds the load at which a CPU and a disk stop keeping up. */
#pragma once

#include "model/forecast.h"

/* A load this many times the stated one counts as never reached. */
#define GROWTH_LIMIT 1e9

/* `utilisation_at` must not fall as the growth rises. The resource is RESOURCE_CPU or
 * RESOURCE_DISK. */
struct saturation saturation_find(struct utilisation (*utilisation_at)(const void *subject,
                                                                       double growth),
                                  const void *subject);
