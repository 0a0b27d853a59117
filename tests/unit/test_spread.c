/* The parts of a cluster's purging that do no I/O: the logs, the proof and the vector. */
#include "support.h"

#include "cluster/purges/chronicle.h"
#include "cluster/purges/proof.h"
#include "store/purges/purge_log.h"

/* The logs. */

struct node {
    struct chronicle chronicle;
    size_t purges;
    size_t doubts;
};

static void count(struct chronicle *chronicle, size_t node UNUSED, struct span site,
                  const struct purge *purge)
{
    struct node *self = CONTAINER_OF(chronicle, struct node, chronicle);
    self->doubts += purge->kind == PURGE_DOUBT;
    self->purges += span_equal(site, SPAN("shop"));
}

static void begin(struct node *node, size_t self, uint64_t epoch, size_t size_limit)
{
    *node = (struct node){
        .chronicle = {count, size_limit, self, 3, {{.node = "a"}, {.node = "b"}, {.node = "c"}}}};
    node->chronicle.logs[self].last.epoch = epoch;
}

static void accept_purges(struct node *node, size_t count)
{
    uint64_t last = node->chronicle.logs[node->chronicle.self].last.number;
    struct buffer lines = {0};
    for (size_t i = 0; i < count; i++)
        purge_log_append(&lines, SPAN("shop"), &(struct purge){.text = SPAN("/a")},
                         (int64_t)++last);
    chronicle_add_own(&node->chronicle, buffer_span(&lines), last);
    buffer_free(&lines);
}

/* Twice, as when answers cross. */
static void tell(const struct node *from, struct node *to, size_t limit)
{
    struct buffer text = {0};
    for (size_t i = 0; i < from->chronicle.count; i++)
        chronicle_write(&from->chronicle, i, to->chronicle.logs[i].last,
                        from->chronicle.logs[i].last.number, limit, &text);
    assert_true(chronicle_take(&to->chronicle, buffer_span(&text)));
    assert_true(chronicle_take(&to->chronicle, buffer_span(&text)));
    buffer_free(&text);
}

static void purges_pass_through_others_once_and_in_batches(void **state UNUSED)
{
    struct node a, b, c;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    begin(&c, 2, 30, MIB);
    accept_purges(&a, 50);
    tell(&a, &b, MIB);
    tell(&b, &c, 200);
    assert_in_range(c.purges, 1, 10);
    for (int i = 0; i < 50; i++)
        tell(&b, &c, 200);
    tell(&a, &c, MIB);
    tell(&c, &a, MIB);
    assert_true(a.purges == 0 && b.purges == 50 && c.purges == 50 && b.doubts + c.doubts == 0);

    /* A new epoch costs one doubt, and word of the old one does not bring it back. */
    chronicle_free(&a.chronicle);
    begin(&a, 0, 11, MIB);
    accept_purges(&a, 1);
    tell(&a, &c, MIB);
    tell(&b, &c, MIB);
    assert_true(c.purges == 51 && c.doubts == 1 && c.chronicle.logs[0].last.number == 1);
    chronicle_free(&a.chronicle);
    chronicle_free(&b.chronicle);
    chronicle_free(&c.chronicle);
}

static void restart(struct node *node, uint64_t epoch, size_t purges)
{
    chronicle_begin_epoch(&node->chronicle, epoch);
    accept_purges(node, purges);
}

static void epochs_that_follow_each_other_cost_no_doubt(void **state UNUSED)
{
    struct node a, b, c;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    begin(&c, 2, 30, MIB);
    accept_purges(&a, 5);
    tell(&a, &b, 100);
    for (uint64_t epoch = 11; epoch < 15; epoch++)
        restart(&a, epoch, 5);
    for (int i = 0; i < 30; i++) {
        tell(&a, &b, 200);
        tell(&b, &c, MIB);
        assert_true(history_includes(&a.chronicle.logs[0], c.chronicle.logs[0].last));
    }
    assert_true(b.purges == 25 && c.purges == 25 && b.doubts + c.doubts == 0);
    assert_int_equal(c.chronicle.logs[0].last.epoch, 14);
    chronicle_free(&a.chronicle);
    chronicle_free(&b.chronicle);
    chronicle_free(&c.chronicle);
}

static void numbers_used_again_are_applied_again(void **state UNUSED)
{
    struct node a, b;
    begin(&a, 0, 10, MIB);
    begin(&b, 1, 20, MIB);
    accept_purges(&a, 8);
    tell(&a, &b, MIB);

    chronicle_free(&a.chronicle);
    begin(&a, 0, 10, MIB);
    accept_purges(&a, 2);
    restart(&a, 11, 20);
    assert_false(history_includes(&a.chronicle.logs[0], b.chronicle.logs[0].last));
    tell(&a, &b, MIB);
    assert_true(b.purges == 8 + 22 && b.doubts == 1 && b.chronicle.has_dropped_purges);
    assert_false(chronicle_take(&b.chronicle, SPAN("= a/ended 13 0 30\n= a 12 0 40\n")));
    chronicle_free(&a.chronicle);
    chronicle_free(&b.chronicle);
}

static void what_is_beyond_recall_becomes_a_doubt(void **state UNUSED)
{
    struct node a, b;
    begin(&a, 0, 10, KIB);
    begin(&b, 1, 20, KIB);
    for (int i = 0; i < 20; i++) {
        accept_purges(&a, 10);
        tell(&a, &b, MIB);
    }
    assert_true(b.purges == 200 && b.doubts == 0 && a.chronicle.logs[0].lines.length <= KIB);
    accept_purges(&a, 200);
    tell(&a, &b, MIB);
    assert_true(b.doubts == 1 && b.chronicle.logs[0].last.number == 400);

    chronicle_add_own(&a.chronicle, SPAN("half a li"), 401); /* memory ran out */
    tell(&a, &b, MIB);
    assert_int_equal(b.doubts, 2);
    assert_false(chronicle_take(&b.chronicle, SPAN("= a 10 500 499\n")));
    assert_false(chronicle_take(&b.chronicle, SPAN("= a 10 0 402\n0 402 shop all hard  \n")));
    assert_int_equal(b.chronicle.logs[0].last.number, 401);
    chronicle_free(&a.chronicle);
    chronicle_free(&b.chronicle);
}

/* The proof, as node 0 has it. */

#define T 2000

static bool hear(struct proof *proof, size_t peer, enum evidence evidence, int64_t sent)
{
    return proof_hear(proof, peer, evidence, sent, sent + 1);
}

static void all_answers_end_a_lapse_with_no_loss(void **state UNUSED)
{
    struct proof proof = {.peers = 0x6, .timeout = T};
    assert_false(hear(&proof, 1, EVIDENCE_CAUGHT_UP, 100));
    assert_false(hear(&proof, 2, EVIDENCE_TO_COME, 200));
    assert_true(proof.sure_until == 0 && proof_awaited(&proof, 201) == 0x4);
    assert_false(hear(&proof, 2, EVIDENCE_CAUGHT_UP, 300));
    assert_int_equal(proof.sure_until, 300 + T);
}

static void a_majority_keeps_a_node_sure_but_ends_a_lapse_in_doubt(void **state UNUSED)
{
    struct proof proof = {.peers = 0x6, .timeout = T};
    hear(&proof, 1, EVIDENCE_CAUGHT_UP, 100);
    hear(&proof, 2, EVIDENCE_CAUGHT_UP, 100);
    for (int64_t now = 1000; now <= 9000; now += 1000)
        assert_false(hear(&proof, 1, EVIDENCE_CAUGHT_UP, now));
    assert_int_equal(proof.sure_until, 9000 + T);

    /* An answer that lay unread while the node was stopped proves nothing now. */
    assert_false(proof_hear(&proof, 1, EVIDENCE_CAUGHT_UP, 9500, 20000));
    assert_false(hear(&proof, 1, EVIDENCE_CAUGHT_UP, 20000));
    assert_false(proof_hear(&proof, 2, EVIDENCE_NONE, 9500, 20002));
    assert_true(proof.sure_until < 20000);
    assert_true(hear(&proof, 2, EVIDENCE_GONE, 20003));
    assert_int_equal(proof.sure_until, 20000 + T);
}

static void the_dead_count_only_when_nobody_is_silent(void **state UNUSED)
{
    struct proof proof = {.peers = 0xE, .timeout = T};
    for (int64_t now = 100; now <= 300; now += 100) {
        hear(&proof, 1, EVIDENCE_CAUGHT_UP, now);
        hear(&proof, 2, EVIDENCE_GONE, now);
        hear(&proof, 3, EVIDENCE_NONE, now);
    }
    assert_int_equal(proof.sure_until, 0); /* half is no majority */
    hear(&proof, 3, EVIDENCE_GONE, 400);
    hear(&proof, 2, EVIDENCE_GONE, 500);
    assert_true(hear(&proof, 3, EVIDENCE_GONE, 500));
    assert_int_equal(proof.sure_until, 300 + T);
    assert_true(is_quorum(0x3, 4) && is_quorum(0x1, 2) && !is_quorum(0x1, 3));
}

/* The vector. */

static void a_source_must_have_all_that_the_asker_has(void **state UNUSED)
{
    struct herald asker, source;
    herald_init(&asker, NULL);
    herald_init(&source, NULL);
    asker.vector[0] = (struct purge_mark){10, 5};
    asker.vector[1] = (struct purge_mark){20, 0};
    struct buffer text = {0};
    herald_append_vector(&asker, &text);
    source.vector[2] = (struct purge_mark){10, 4};
    assert_false(herald_covers(&source, buffer_span(&text)));
    source.vector[2] = (struct purge_mark){9, 7};
    assert_false(herald_covers(&source, buffer_span(&text)));
    source.vector[2] = (struct purge_mark){10, 5};
    assert_true(herald_covers(&source, buffer_span(&text)));
    herald_advance(&source, 2, (struct purge_mark){11, 6});
    assert_true(herald_covers(&source, buffer_span(&text)));
    assert_false(herald_covers(&source, SPAN("10,")));
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(purges_pass_through_others_once_and_in_batches),
        cmocka_unit_test(epochs_that_follow_each_other_cost_no_doubt),
        cmocka_unit_test(numbers_used_again_are_applied_again),
        cmocka_unit_test(what_is_beyond_recall_becomes_a_doubt),
        cmocka_unit_test(all_answers_end_a_lapse_with_no_loss),
        cmocka_unit_test(a_majority_keeps_a_node_sure_but_ends_a_lapse_in_doubt),
        cmocka_unit_test(the_dead_count_only_when_nobody_is_silent),
        cmocka_unit_test(a_source_must_have_all_that_the_asker_has),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
