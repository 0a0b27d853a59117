/* The parts of purge replication that do no I/O: the logs, the lease and the version vector. */
#include "support.h"

#include "base/mutex.h"
#include "cluster/purges/lease.h"
#include "cluster/purges/logs.h"
#include "store/purges/purge_file.h"

/* The logs. */

struct node {
    struct purge_logs logs;
    size_t purges;
    size_t revalidations;
};

static void count(struct purge_logs *logs, size_t node UNUSED, struct span site,
                  const struct purge *purge)
{
    struct node *self = CONTAINER_OF(logs, struct node, logs);
    self->revalidations += purge->kind == PURGE_REVALIDATE;
    self->purges += span_equal(site, SPAN("shop"));
}

static void begin(struct node *node, size_t self, uint64_t epoch, size_t size_limit)
{
    *node = (struct node){
        .logs = {count, size_limit, self, 3, {{.node = "a"}, {.node = "b"}, {.node = "c"}}}};
    node->logs.nodes[self].last.epoch = epoch;
}

static void accept_purges(struct node *node, size_t count)
{
    uint64_t last = node->logs.nodes[node->logs.self].last.number;
    struct buffer lines = {0};
    for (size_t i = 0; i < count; i++)
        purge_line_append(&lines, SPAN("shop"), &(struct purge){.text = SPAN("/a")},
                          (int64_t)++last);
    purge_logs_add_own(&node->logs, buffer_span(&lines), last);
    buffer_free(&lines);
}

/* Twice, as when answers cross. */
static void send_logs(const struct node *from, struct node *to, size_t limit)
{
    struct buffer text = {0};
    for (size_t i = 0; i < from->logs.count; i++)
        purge_logs_write(&from->logs, i, to->logs.nodes[i].last, from->logs.nodes[i].last.number,
                         limit, &text);
    assert_true(purge_logs_take(&to->logs, buffer_span(&text)));
    assert_true(purge_logs_take(&to->logs, buffer_span(&text)));
    buffer_free(&text);
}

static void purges_pass_through_others_once_and_in_batches(void **state UNUSED)
{
    struct node a, b, c;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    begin(&c, 2, 30, MIB);
    accept_purges(&a, 50);
    send_logs(&a, &b, MIB);
    send_logs(&b, &c, 200);
    assert_in_range(c.purges, 1, 10);
    for (int i = 0; i < 50; i++)
        send_logs(&b, &c, 200);
    send_logs(&a, &c, MIB);
    send_logs(&c, &a, MIB);
    assert_true(a.purges == 0 && b.purges == 50 && c.purges == 50 &&
                b.revalidations + c.revalidations == 0);

    /* A new epoch costs one revalidation, and a peer that is still in the old one changes
     * nothing. */
    purge_logs_free(&a.logs);
    begin(&a, 0, 11, MIB);
    accept_purges(&a, 1);
    send_logs(&a, &c, MIB);
    send_logs(&b, &c, MIB);
    assert_true(c.purges == 51 && c.revalidations == 1 && c.logs.nodes[0].last.number == 1);
    purge_logs_free(&a.logs);
    purge_logs_free(&b.logs);
    purge_logs_free(&c.logs);
}

static void restart(struct node *node, uint64_t epoch, size_t purges)
{
    purge_logs_begin_epoch(&node->logs, epoch);
    accept_purges(node, purges);
}

static void consecutive_epochs_cost_no_revalidation(void **state UNUSED)
{
    struct node a, b, c;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    begin(&c, 2, 30, MIB);
    accept_purges(&a, 5);
    send_logs(&a, &b, 100);
    for (uint64_t epoch = 11; epoch < 15; epoch++)
        restart(&a, epoch, 5);
    for (int i = 0; i < 30; i++) {
        send_logs(&a, &b, 200);
        send_logs(&b, &c, MIB);
        assert_true(node_log_includes(&a.logs.nodes[0], c.logs.nodes[0].last));
    }
    assert_true(b.purges == 25 && c.purges == 25 && b.revalidations + c.revalidations == 0);
    assert_int_equal(c.logs.nodes[0].last.epoch, 14);
    purge_logs_free(&a.logs);
    purge_logs_free(&b.logs);
    purge_logs_free(&c.logs);
}

static void numbers_used_again_are_applied_again(void **state UNUSED)
{
    struct node a, b;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    accept_purges(&a, 8);
    send_logs(&a, &b, MIB);

    purge_logs_free(&a.logs);
    begin(&a, 0, 10, MIB);
    accept_purges(&a, 2);
    restart(&a, 11, 20);
    assert_false(node_log_includes(&a.logs.nodes[0], b.logs.nodes[0].last));
    send_logs(&a, &b, MIB);
    assert_true(b.purges == 8 + 22 && b.revalidations == 1 && b.logs.has_dropped_purges);
    assert_false(purge_logs_take(&b.logs, SPAN("= a/ended 13 0 30\n= a 12 0 40\n")));
    purge_logs_free(&a.logs);
    purge_logs_free(&b.logs);
}

static void purges_that_cannot_be_had_cause_revalidation(void **state UNUSED)
{
    struct node a, b;
    begin(&a, 0, 10, KIB);
    begin(&b, 1, 20, KIB);
    for (int i = 0; i < 20; i++) {
        accept_purges(&a, 10);
        send_logs(&a, &b, MIB);
    }
    assert_true(b.purges == 200 && b.revalidations == 0 && a.logs.nodes[0].lines.length <= KIB);
    accept_purges(&a, 200);
    send_logs(&a, &b, MIB);
    assert_true(b.revalidations == 1 && b.logs.nodes[0].last.number == 400);

    purge_logs_add_own(&a.logs, SPAN("half a li"), 401); /* memory ran out */
    send_logs(&a, &b, MIB);
    assert_int_equal(b.revalidations, 2);
    assert_false(purge_logs_take(&b.logs, SPAN("= a 10 500 499\n")));
    assert_false(purge_logs_take(&b.logs, SPAN("= a 10 0 402\n0 402 shop all hard  \n")));
    assert_int_equal(b.logs.nodes[0].last.number, 401);
    purge_logs_free(&a.logs);
    purge_logs_free(&b.logs);
}

/* The lease, as node 0 has it. */

#define T 2000

static bool update(struct purge_lease *lease, size_t peer, enum heartbeat_result result,
                   int64_t sent)
{
    return purge_lease_update(lease, peer, result, sent, sent + 1);
}

static void all_answers_end_a_lapse_with_no_loss(void **state UNUSED)
{
    struct purge_lease lease = {.peers = 0x6, .timeout = T};
    assert_false(update(&lease, 1, HEARTBEAT_CAUGHT_UP, 100));
    assert_false(update(&lease, 2, HEARTBEAT_PARTIAL, 200));
    assert_true(lease.until == 0 && purge_lease_awaited(&lease, 201) == 0x4);
    assert_false(update(&lease, 2, HEARTBEAT_CAUGHT_UP, 300));
    assert_int_equal(lease.until, 300 + T);
}

static void a_majority_renews_the_lease_but_a_lapse_then_needs_revalidation(void **state UNUSED)
{
    struct purge_lease lease = {.peers = 0x6, .timeout = T};
    update(&lease, 1, HEARTBEAT_CAUGHT_UP, 100);
    update(&lease, 2, HEARTBEAT_CAUGHT_UP, 100);
    for (int64_t now = 1000; now <= 9000; now += 1000)
        assert_false(update(&lease, 1, HEARTBEAT_CAUGHT_UP, now));
    assert_int_equal(lease.until, 9000 + T);

    /* An answer that lay unread while the node was stopped proves nothing now. */
    assert_false(purge_lease_update(&lease, 1, HEARTBEAT_CAUGHT_UP, 9500, 20000));
    assert_false(update(&lease, 1, HEARTBEAT_CAUGHT_UP, 20000));
    assert_false(purge_lease_update(&lease, 2, HEARTBEAT_FAILED, 9500, 20002));
    assert_true(lease.until < 20000);
    assert_true(update(&lease, 2, HEARTBEAT_REFUSED, 20003));
    assert_int_equal(lease.until, 20000 + T);
}

static void the_dead_count_only_when_nobody_is_silent(void **state UNUSED)
{
    struct purge_lease lease = {.peers = 0xE, .timeout = T};
    for (int64_t now = 100; now <= 300; now += 100) {
        update(&lease, 1, HEARTBEAT_CAUGHT_UP, now);
        update(&lease, 2, HEARTBEAT_REFUSED, now);
        update(&lease, 3, HEARTBEAT_FAILED, now);
    }
    assert_int_equal(lease.until, 0); /* half is no majority */
    update(&lease, 3, HEARTBEAT_REFUSED, 400);
    update(&lease, 2, HEARTBEAT_REFUSED, 500);
    assert_true(update(&lease, 3, HEARTBEAT_REFUSED, 500));
    assert_int_equal(lease.until, 300 + T);
    assert_true(is_quorum(0x3, 4) && is_quorum(0x1, 2) && !is_quorum(0x1, 3));
}

/* The vector. */

static void a_source_must_have_all_that_the_asker_has(void **state UNUSED)
{
    struct purge_bus asker, source;
    purge_bus_init(&asker, NULL);
    purge_bus_init(&source, NULL);
    asker.vector[0] = (struct log_position){10, 5};
    asker.vector[1] = (struct log_position){20, 0};
    struct buffer text = {0};
    purge_bus_append_vector(&asker, &text);
    source.vector[2] = (struct log_position){10, 4};
    assert_false(purge_bus_covers(&source, buffer_span(&text)));
    source.vector[2] = (struct log_position){9, 7};
    assert_false(purge_bus_covers(&source, buffer_span(&text)));
    source.vector[2] = (struct log_position){10, 5};
    assert_true(purge_bus_covers(&source, buffer_span(&text)));
    mutex_lock(&source.lock);
    purge_bus_advance(&source, 2, (struct log_position){11, 6});
    mutex_unlock(&source.lock);
    assert_true(purge_bus_covers(&source, buffer_span(&text)));
    assert_false(purge_bus_covers(&source, SPAN("10,")));
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(purges_pass_through_others_once_and_in_batches),
        cmocka_unit_test(consecutive_epochs_cost_no_revalidation),
        cmocka_unit_test(numbers_used_again_are_applied_again),
        cmocka_unit_test(purges_that_cannot_be_had_cause_revalidation),
        cmocka_unit_test(all_answers_end_a_lapse_with_no_loss),
        cmocka_unit_test(a_majority_renews_the_lease_but_a_lapse_then_needs_revalidation),
        cmocka_unit_test(the_dead_count_only_when_nobody_is_silent),
        cmocka_unit_test(a_source_must_have_all_that_the_asker_has),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
