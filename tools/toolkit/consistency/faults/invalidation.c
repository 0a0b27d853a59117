/* A write invalidates nothing on the site's other nodes. */
#include "proxy/purge/invalidation.h"

#include "fault.h"

REPLACE(invalidate_for_peer);

void faulty_invalidate_for_peer(struct proxy *proxy, const struct generation *generation,
                                const struct site *site, const struct purge *change)
{
    (void)proxy, (void)generation, (void)site, (void)change;
}
