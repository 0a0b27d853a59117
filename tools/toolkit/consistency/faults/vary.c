/* Vary is ignored: any stored variant suits any request. */
#include "rules/vary.h"

#include "fault.h"

REPLACE(variant_append);

void faulty_variant_append(struct buffer *out, const struct fields *response,
                           const struct request *request)
{
    (void)out, (void)response, (void)request;
}
