#include "store/state/saved_clock.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"

#define FILE_NAME "clock"
#define MICROSECONDS 1000000
#define SMALLEST_STEP (MICROSECONDS / 2)
#define LARGEST_OFFSET (INT64_MAX / 4)
#define RETRY_DELAY (10 * SECOND)

static int64_t measure_lead(void)
{
    return clock_cache_microseconds() - clock_read_microseconds(CLOCK_REALTIME);
}

static int64_t in_seconds(int64_t step)
{
    return (llabs(step) + MICROSECONDS / 2) / MICROSECONDS;
}

static void read_boot(struct saved_clock *clock)
{
    struct buffer text = {0};
    if (state_dir_load("/proc/sys/kernel/random", "boot_id", &text) == 0) {
        struct span rest = buffer_span(&text);
        struct span line = span_cut(&rest, '\n');
        snprintf(clock->boot, sizeof clock->boot, "%.*s", SPAN_ARGS(line));
    }
    buffer_free(&text);
}

static bool read_offset(json_t *file, const char *name, int64_t *offset)
{
    json_t *member = json_object_get(file, name);
    *offset = json_integer_value(member);
    return json_is_integer(member) && *offset > -LARGEST_OFFSET && *offset < LARGEST_OFFSET;
}

/* Sets clock_cache from the file. Where its two offsets disagree the later time wins, since an
 * object that seems too old is only revalidated early. */
static bool restore(struct saved_clock *clock, struct span text)
{
    json_t *file = json_loadb(text.data, text.length, 0, NULL);
    int64_t at_boot;
    bool valid =
        read_offset(file, "at_boot", &at_boot) && read_offset(file, "lead", &clock->loaded_lead);
    if (valid) {
        int64_t now = clock_read_microseconds(CLOCK_REALTIME) + clock->loaded_lead;
        clock->relies_on_wall =
            !clock->boot[0] || strcmp(clock->boot, json_text_in(file, "boot")) != 0;
        if (!clock->relies_on_wall)
            now = MAX(now, clock_read_microseconds(CLOCK_BOOTTIME) + at_boot);
        clock_cache_set(MAX(now, 1));
    }
    json_decref(file);
    return valid;
}

void saved_clock_load(struct saved_clock *clock, struct state_dir *state_dir)
{
    *clock = (struct saved_clock){.state_dir = state_dir};
    if (state_dir) {
        read_boot(clock);
        struct buffer text = {0};
        int error = state_dir_load(state_dir_path(state_dir), FILE_NAME, &text);
        clock->was_loaded = error == 0 && restore(clock, buffer_span(&text));
        if (!clock->was_loaded && error != ENOENT)
            log_line("cannot read %s/" FILE_NAME ", so ages are taken from the system's clock: %s",
                     state_dir_path(state_dir), error != 0 ? strerror(error) : "it is damaged");
        buffer_free(&text);
    }
    clock->lead = measure_lead();
}

bool saved_clock_confirm(struct saved_clock *clock)
{
    int64_t loaded = clock->lead;
    clock->lead = measure_lead();
    if (!clock->was_loaded || clock->lead - loaded < SMALLEST_STEP)
        return true;
    log_line("the system's clock was set back by at least %" PRId64 " s while Larder was stopped: "
             "what is stored will be validated before use",
             in_seconds(clock->lead - loaded));
    return false;
}

static void save(struct saved_clock *clock)
{
    json_t *file = json_pack("{s:s, s:I, s:I}", "boot", clock->boot, "at_boot",
                             (json_int_t)cache_clock.at_boot, "lead", (json_int_t)clock->lead);
    struct buffer text = {0};
    json_append(&text, file, 0);
    json_decref(file);
    int error =
        text.failed ? ENOMEM : state_dir_save(clock->state_dir, FILE_NAME, buffer_span(&text));
    buffer_free(&text);
    if (error != 0 && !clock->save_failed)
        log_line("cannot save %s/" FILE_NAME ", so ages may be wrong after a restart: %s",
                 state_dir_path(clock->state_dir), strerror(error));
    clock->is_saved = error == 0;
    clock->save_failed = error != 0;
    if (clock->save_failed)
        holdoff_set(&clock->retry, RETRY_DELAY);
}

static void note_step(struct saved_clock *clock, int64_t step)
{
    clock->lead -= step;
    clock->is_saved = false;
    int64_t missed = step > 0 && clock->relies_on_wall ? clock->loaded_lead - clock->lead : 0;
    clock->relies_on_wall &= step < 0;
    if (missed < SMALLEST_STEP) {
        log_line("the system's clock has stepped %s by %" PRId64 " s, which does not change the "
                 "age of what is stored",
                 step > 0 ? "forward" : "back", in_seconds(step));
        return;
    }
    clock_cache_set(clock_cache_microseconds() + missed);
    clock->lead += missed;
    log_line("the system's clock has stepped forward by %" PRId64 " s, so it may have been behind "
             "since the boot: what is stored counts as %" PRId64 " s older",
             in_seconds(step), in_seconds(missed));
}

void saved_clock_update(struct saved_clock *clock)
{
    int64_t step = clock->lead - measure_lead();
    if (llabs(step) >= SMALLEST_STEP)
        note_step(clock, step);
    if (clock->state_dir && !clock->is_saved && !holdoff_is_active(&clock->retry))
        save(clock);
}
