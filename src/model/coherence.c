#include "model/coherence.h"

#include "model/queue.h"

/* The mean length of a stay that also ends at the first event of a Poisson process: (1 - f(s)) / s,
 * where f is the Laplace transform of the time to eviction. */
static double stay_cut_short(const struct coherence_object *object, double event_rate)
{
    if (event_rate == 0)
        return object->evict_shape / object->evict_rate;
    return -expm1(-object->evict_shape * log1p(event_rate / object->evict_rate)) / event_rate;
}

/* A stay and the wait for the next request make one cycle. */
static double cycle_time(const struct coherence_object *object)
{
    return 1 / object->rate + stay_cut_short(object, 0);
}

/* (13), which is (16) when nothing changes. */
static double cached_and_current(const struct coherence_object *object, double change_rate)
{
    double both = object->rate + change_rate;
    double current =
        object->rate * stay_cut_short(object, 0) + change_rate * stay_cut_short(object, both);
    return current / both / cycle_time(object);
}

/* In a Jackson network the time of a request is the sum of its times at the queues it visits. Each
 * passes the proxy's lookup, its output and the client's link. `asked` of them begin a response at
 * the origin, and `fetched` of them also pass its output and its link. */
static double response_time(const struct coherence_network *network, double rate, double asked,
                            double fetched)
{
    double sending = fmax(1, network->size / network->buffer) * network->buffer_time +
                     network->size / network->server_speed;
    double origin_begins = network->origin_other_rate + rate * asked;
    double origin_sends = network->origin_other_rate + rate * fetched;
    return queue_time(network->lookup_time, rate * network->lookup_time) +
           queue_time(sending, rate * sending) + network->size / network->client_bandwidth +
           queue_time(asked * network->origin_time, origin_begins * network->origin_time) +
           asked * network->round_trip + queue_time(fetched * sending, origin_sends * sending) +
           fetched * network->size / network->origin_bandwidth;
}

struct coherence_forecast coherence_forecast(const struct coherence_object *object,
                                             const struct coherence_network *network,
                                             enum coherence_protocol protocol)
{
    double noticed_changes = protocol == PROTOCOL_NONE ? 0 : object->change_rate;
    double hits = object->cacheable * cached_and_current(object, noticed_changes);
    double asked = protocol == PROTOCOL_VALIDATE ? 1 : 1 - hits;
    double outdated = stay_cut_short(object, 0) - stay_cut_short(object, object->change_rate);
    return (struct coherence_forecast){
        .hit_ratio = hits,
        .stale_ratio =
            protocol == PROTOCOL_NONE ? object->cacheable * outdated / cycle_time(object) : 0,
        .origin_rate = object->rate * asked,
        .response_time = response_time(network, object->rate, asked, 1 - hits),
    };
}
