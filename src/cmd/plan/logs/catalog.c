#include "cmd/plan/logs/catalog.h"

struct classified_request catalog_add(struct catalog *catalog, const struct logged_request *request)
{
    struct classified_request classified = {REQUEST_UNCACHEABLE, request->key, request->bytes,
                                            request->bytes};
    struct key_slot *known = key_map_find(&catalog->sizes, request->key);
    if (request->use == USE_UNCACHEABLE || (request->use == USE_PART && !known))
        return classified;

    if (!known) {
        classified.kind = REQUEST_FIRST;
        known = key_map_add(&catalog->sizes, request->key);
    } else if (request->use == USE_WHOLE && request->bytes != known->number) {
        classified.kind = REQUEST_CHANGED;
    } else {
        classified.kind = REQUEST_SAME;
        classified.size = known->number;
    }
    catalog->unique_bytes += (double)classified.size - (double)known->number;
    known->number = classified.size;
    return classified;
}

void catalog_free(struct catalog *catalog)
{
    key_map_free(&catalog->sizes);
}
