#include "cluster/state/etcd_health.h"

#include <stdio.h>

#include "base/duration.h"
#include "base/log.h"
#include "cluster/state/etcd_errors.h"

#define POLL_INTERVAL SECOND

static const struct etcd_check_result *first_failure(const struct etcd_health *health)
{
    const struct etcd_check_result *result = health->results;
    while (result->condition == ETCD_HEALTHY && result < &health->results[ETCD_CHECK_COUNT - 1])
        result++;
    return result;
}

const char *etcd_health_error(const struct etcd_health *health)
{
    const struct etcd_check_result *result = first_failure(health);
    return result->condition == ETCD_HEALTHY ? NULL : result->error;
}

void etcd_health_note(struct etcd_health *health, enum etcd_check check,
                      const struct etcd_reply *reply)
{
    enum etcd_condition before = first_failure(health)->condition;
    struct etcd_check_result *result = &health->results[check];
    result->condition = !reply->error     ? ETCD_HEALTHY
                        : reply->answered ? ETCD_REFUSING
                                          : ETCD_UNREACHABLE;
    snprintf(result->error, sizeof result->error, "%s", reply->error ? reply->error : "");

    const struct etcd_check_result *now = first_failure(health);
    bool has_remedy = etcd_remedy(span_of(now->error)) != NULL;
    if (now->condition == before && (health->remedy_was_logged || !has_remedy))
        return;
    health->remedy_was_logged = has_remedy;
    if (now->condition == ETCD_HEALTHY)
        log_line("etcd is within reach");
    else
        log_line("etcd %s, so the table cannot change: %s",
                 etcd_failure_phrase(now->condition == ETCD_REFUSING), now->error);
}

/* Polling, which finds the refusals that affect neither an open watch nor a lease. */

void etcd_health_note_write(struct etcd_health *health, const struct etcd_reply *reply)
{
    if (!reply->error || !strstr(reply->error, ETCD_FULL))
        return;
    /* A poll under way may be from before the alarm. */
    etcd_call_cancel(&health->polling);
    timer_set(&health->poll, POLL_INTERVAL);
    etcd_health_note(health, ETCD_POLLING, reply);
}

static void describe_alarm(json_t *status, struct buffer *out)
{
    json_t *errors = json_object_get(status, "errors");
    for (size_t i = 0; i < json_array_size(errors) && out->length == 0; i++) {
        const char *text = json_string_value(json_array_get(errors, i));
        if (text && strstr(text, "alarm:"))
            etcd_explain(span_of(strstr(text, "alarm:NOSPACE") ? ETCD_FULL : text), out);
    }
}

/* An unanswered poll changes nothing, since the lease's calls report an unreachable etcd. */
static void end_poll(struct etcd_health *health, const struct etcd_reply *reply,
                     const char *refusal)
{
    if (!reply->error || reply->answered)
        etcd_health_note(health, ETCD_POLLING,
                         &(struct etcd_reply){.error = refusal, .answered = true});
    timer_set(&health->poll, POLL_INTERVAL);
}

/* An etcd that refuses to give its status may still take changes, so only an alarm counts. */
static void on_status(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct buffer alarm = {0};
    describe_alarm(reply->json, &alarm);
    end_poll(CONTAINER_OF(call, struct etcd_health, polling), reply,
             alarm.length > 0 ? buffer_string(&alarm) : NULL);
    buffer_free(&alarm);
}

static void on_counted(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_health *health = CONTAINER_OF(call, struct etcd_health, polling);
    if (reply->error)
        end_poll(health, reply, reply->error);
    else
        etcd_call_start(call, health->etcd, "/v3/maintenance/status", json_object(), true,
                        on_status);
}

static void begin_poll(struct timer *timer)
{
    struct etcd_health *health = CONTAINER_OF(timer, struct etcd_health, poll);
    etcd_call_start(
        &health->polling, health->etcd, "/v3/kv/range",
        json_pack("{s:o, s:b}", "key", etcd_key(health->etcd, ETCD_STATE_KEY), "count_only", true),
        true, on_counted);
}

void etcd_health_start(struct etcd_health *health, struct etcd *etcd)
{
    *health = (struct etcd_health){
        .etcd = etcd, .results[ETCD_READING] = {ETCD_UNTRIED, "it has not answered yet"}};
    timer_init(&health->poll, etcd->cluster->loop, begin_poll);
    timer_set(&health->poll, 0);
}

void etcd_health_stop(struct etcd_health *health)
{
    etcd_call_cancel(&health->polling);
    timer_destroy(&health->poll);
}
