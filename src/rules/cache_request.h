/* What one request allows and asks of the cache, and whether it must bypass it. */
#pragma once

#include "http/request.h"
#include "rules/directives.h"
#include "rules/policy.h"

struct cache_request {
    const struct cache_policy *policy;
    struct directives directives; /* without those that the policy ignores */
    bool authorized;              /* it has Authorization */
};

void cache_request_read(struct cache_request *cache_request, const struct request *request,
                        const struct cache_policy *policy);

/* Why the policy keeps this request away from the cache altogether, or NULL. */
const char *policy_bypass(const struct cache_policy *policy, const struct request *request);

/* Why a GET or HEAD is one that only the origin can answer, or NULL. */
const char *request_bypass(const struct request *request);
