#include "model/popularity.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model/zipf.h"

#define RUN_SPREAD 0.06
#define STALE_STEPS_PER_DOUBLING 2
#define STALE_TABLE_MIDDLE ((STALE_TABLE_SIZE - 1) / 2.0)

static const struct popularity_bin nothing_before;

static const struct popularity_bin *before(const struct popularity *popularity, size_t index)
{
    return index > 0 ? &popularity->bins[index - 1] : &nothing_before;
}

/* Adds the bin that takes the totals up to `bytes` and `share`. LFU keeps the densest objects
 * first, so a stretch of a measured curve that is steeper than the one before it is merged with
 * that. */
static void extend(struct popularity *popularity, double bytes, double share, double object_size)
{
    const struct popularity_bin *last = before(popularity, popularity->count);
    if (bytes <= last->bytes_through)
        return;
    share = fmin(fmax(share, last->share_through), 1);
    while (popularity->count > 0 && (share - last->share_through) / (bytes - last->bytes_through) >
                                        last->density * (1 + 1e-6))
        last = before(popularity, --popularity->count);
    struct popularity_bin bin = {
        .objects = (bytes - last->bytes_through) / object_size,
        .share = share - last->share_through,
        .density = (share - last->share_through) / (bytes - last->bytes_through),
        .bytes_through = bytes,
        .share_through = share,
    };
    popularity->bins[popularity->count++] = bin;
    popularity->bytes = bytes;
    popularity->reach = share;
}

static size_t count_runs(double objects)
{
    size_t count = 0;
    double rank = 0;
    for (; rank < objects; count++)
        rank = zipf_run_end(rank, RUN_SPREAD, objects);
    return count;
}

static void follow_zipf(struct popularity *popularity, const struct workload *workload)
{
    double total = zipf_weight(workload->alpha, 0, workload->objects);
    double weight = 0;
    double rank = 0;
    while (rank < workload->objects) {
        double end = zipf_run_end(rank, RUN_SPREAD, workload->objects);
        weight += zipf_weight(workload->alpha, rank, end);
        extend(popularity, end * workload->object_size,
               end < workload->objects ? weight / total : 1, workload->object_size);
        rank = end;
    }
}

static void follow_curve(struct popularity *popularity, const struct workload *workload)
{
    for (size_t i = 0; i < workload->curve.count; i++) {
        const struct hit_point *point = &workload->curve.points[i];
        extend(popularity, point->bytes, point->hit_ratio, workload->object_size);
    }
}

/* Cuts a bin in two where the total reaches `bytes`. */
static void split_bin(struct popularity *popularity, size_t index, double bytes)
{
    struct popularity_bin *first = &popularity->bins[index];
    struct popularity_bin *second = first + 1;
    memmove(second, first, (popularity->count++ - index) * sizeof *first);
    double start = before(popularity, index)->bytes_through;
    double part = (bytes - start) / (first->bytes_through - start);
    first->objects *= part;
    first->share *= part;
    second->objects -= first->objects;
    second->share -= first->share;
    first->bytes_through = bytes;
    first->share_through -= second->share;
}

static void spread_changes(struct popularity *popularity, const struct change_spread *spread)
{
    double end = 0;
    size_t index = 0;
    for (size_t i = 0; i < spread->count; i++) {
        end += spread->classes[i].share * popularity->bytes;
        while (index < popularity->count && before(popularity, index)->bytes_through < end) {
            if (popularity->bins[index].bytes_through > end)
                split_bin(popularity, index, end);
            popularity->bins[index++].change_rate = spread->classes[i].rate;
            popularity->changes |= spread->classes[i].rate > 0;
        }
    }
}

/* The chance that a request finds one of the bin's objects changed since the previous one. */
static double stale_chance(const struct popularity_bin *bin, double rate)
{
    double changes = bin->change_rate * bin->objects;
    return changes > 0 ? changes / (rate * bin->share + changes) : 0;
}

static double sum_stale_ratio(const struct popularity *popularity, double rate)
{
    double sum = 0;
    for (size_t i = 0; i < popularity->count; i++)
        sum += popularity->bins[i].share * stale_chance(&popularity->bins[i], rate);
    return popularity->reach > 0 ? sum / popularity->reach : 0;
}

static void tabulate_stale_ratio(struct popularity *popularity, double rate)
{
    popularity->middle_rate = rate > 0 ? rate : 1;
    for (int i = 0; popularity->changes && i < STALE_TABLE_SIZE; i++) {
        double factor = exp2((i - STALE_TABLE_MIDDLE) / STALE_STEPS_PER_DOUBLING);
        popularity->stale_table[i] = sum_stale_ratio(popularity, popularity->middle_rate * factor);
    }
}

bool popularity_init(struct popularity *popularity, const struct workload *workload)
{
    bool measured = workload->curve.count > 0;
    size_t most_bins = workload->changes.count +
                       (measured ? workload->curve.count : count_runs(workload->objects));
    *popularity = (struct popularity){.bins = calloc(most_bins + 1, sizeof *popularity->bins)};
    if (!popularity->bins)
        return false;
    if (measured)
        follow_curve(popularity, workload);
    else
        follow_zipf(popularity, workload);
    spread_changes(popularity, &workload->changes);
    tabulate_stale_ratio(popularity, workload->rate);
    return true;
}

void popularity_free(struct popularity *popularity)
{
    free(popularity->bins);
}

double popularity_share_within(const struct popularity *popularity, double bytes)
{
    if (bytes >= popularity->bytes)
        return popularity->reach;
    size_t low = 0;
    size_t high = popularity->count - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (popularity->bins[middle].bytes_through < bytes)
            low = middle + 1;
        else
            high = middle;
    }
    const struct popularity_bin *previous = before(popularity, low);
    return previous->share_through +
           (bytes - previous->bytes_through) * popularity->bins[low].density;
}

static double middle_bytes(const struct popularity *popularity, size_t index)
{
    return (before(popularity, index)->bytes_through + popularity->bins[index].bytes_through) / 2;
}

/* A bin's density holds at its middle, and falls evenly from there to the next one's. */
double popularity_bytes_above(const struct popularity *popularity, double density)
{
    const struct popularity_bin *bins = popularity->bins;
    if (popularity->count == 0 || density > bins[0].density)
        return 0;
    size_t above = 0;
    size_t below = popularity->count - 1;
    if (density <= bins[below].density)
        return popularity->bytes;
    while (below - above > 1) {
        size_t middle = (above + below) / 2;
        bool dense = bins[middle].density >= density;
        above = dense ? middle : above;
        below = dense ? below : middle;
    }
    double part = (bins[above].density - density) / (bins[above].density - bins[below].density);
    double start = middle_bytes(popularity, above);
    return start + part * (middle_bytes(popularity, below) - start);
}

double popularity_stale_ratio(const struct popularity *popularity, double rate)
{
    if (!popularity->changes)
        return 0;
    double position =
        STALE_TABLE_MIDDLE + STALE_STEPS_PER_DOUBLING * log2(rate / popularity->middle_rate);
    if (!(position >= 1 && position < STALE_TABLE_SIZE - 2))
        return sum_stale_ratio(popularity, rate);

    /* The cubic through the four nearest entries. */
    int index = (int)position;
    const double *near = &popularity->stale_table[index - 1];
    double t = position - index;
    return t * (t - 1) * ((t + 1) * near[3] - (t - 2) * near[0]) / 6 +
           (t + 1) * (t - 2) * ((t - 1) * near[1] - t * near[2]) / 2;
}

struct portion {
    double bytes;
    double share;
};

/* The objects whose misses, for each byte, are more than `threshold` of the requests. */
static struct portion missed_above(const struct popularity *popularity, double rate,
                                   double threshold)
{
    struct portion sum = {0};
    for (size_t i = 0; i < popularity->count; i++) {
        const struct popularity_bin *bin = &popularity->bins[i];
        /* The small term puts objects that never miss in their order of popularity. */
        if (bin->density * (stale_chance(bin, rate) + 1e-12) > threshold) {
            sum.bytes += bin->bytes_through - before(popularity, i)->bytes_through;
            sum.share += bin->share;
        }
    }
    return sum;
}

double popularity_share_beyond_origin(const struct popularity *popularity, double rate,
                                      double origin_ram)
{
    if (origin_ram >= popularity->bytes)
        return 0;
    struct portion fits = {0};
    struct portion overflows = {popularity->bytes, popularity->reach};
    double high = 2 * popularity->bins[0].density;
    double low = high * 1e-60;
    while (high > low * 1.001) {
        double middle = sqrt(low * high);
        struct portion portion = missed_above(popularity, rate, middle);
        if (portion.bytes <= origin_ram) {
            fits = portion;
            high = middle;
        } else {
            overflows = portion;
            low = middle;
        }
    }
    double part = (origin_ram - fits.bytes) / (overflows.bytes - fits.bytes);
    return 1 - (fits.share + part * (overflows.share - fits.share));
}
