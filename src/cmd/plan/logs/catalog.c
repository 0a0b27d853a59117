#include "cmd/plan/logs/catalog.h"

struct sighting catalog_add(struct catalog *catalog, const struct logged_request *request)
{
    struct sighting sighting = {SIGHTING_UNCACHEABLE, request->key, request->bytes, request->bytes};
    struct key_slot *known = key_map_find(&catalog->sizes, request->key);
    if (request->use == USE_UNCACHEABLE || (request->use == USE_PART && !known))
        return sighting;

    if (!known) {
        sighting.kind = SIGHTING_FIRST;
        known = key_map_add(&catalog->sizes, request->key);
    } else if (request->use == USE_WHOLE && request->bytes != known->number) {
        sighting.kind = SIGHTING_CHANGED;
    } else {
        sighting.kind = SIGHTING_SAME;
        sighting.size = known->number;
    }
    catalog->unique_bytes += (double)sighting.size - (double)known->number;
    known->number = sighting.size;
    return sighting;
}

void catalog_free(struct catalog *catalog)
{
    key_map_free(&catalog->sizes);
}
