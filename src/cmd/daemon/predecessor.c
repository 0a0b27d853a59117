#include "cmd/daemon/predecessor.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/log.h"
#include "proxy/purge/invalidation.h"
#include "store/purges/purge_file.h"
#include "store/store.h"

/* There is no deadline here: the old process enforces upgrade_timeout. */
static bool send_and_expect(int upgrade_fd, struct span line, struct span answer,
                            struct buffer *rest)
{
    int error = upgrade_socket_send(upgrade_fd, line, INT64_MAX);
    if (error == 0)
        error = upgrade_socket_expect(upgrade_fd, answer, rest, INT64_MAX);
    if (error != 0)
        log_line("cannot take over from the old process: %s",
                 error == EPIPE ? "it has gone" : strerror(error));
    return error == 0;
}

bool predecessor_await_folder(struct inherited_fds *inherited)
{
    return send_and_expect(inherited->upgrade_fd, SPAN("prepared\n"), SPAN("go"),
                           &inherited->pinned_bodies);
}

/* Purges. Each is made as if a client had asked for it here, and so reaches the cluster too. */

static void apply_purge(struct predecessor *predecessor, const struct site *site,
                        const struct purge *purge)
{
    struct proxy *proxy = predecessor->proxy;
    const struct generation *generation = proxy->generation;
    bool is_change = purge->kind == PURGE_CHANGE;
    if (is_change)
        invalidate_for_peer(proxy, generation, site, purge);
    if (!purge_bus_publish(&proxy->purge_bus, site->name,
                           is_change ? NULL : generation->tenants[site->index]->cache, purge))
        predecessor->error = ENOMEM;
}

static void take_purge(struct predecessor *predecessor, struct span line)
{
    const struct config *config = proxy_config(predecessor->proxy);
    struct span name;
    struct purge purge;
    uint64_t number;
    if (purge_line_parse(line, &name, &purge, &number)) {
        const struct site *site = config_find_site(config, name);
        if (site)
            apply_purge(predecessor, site, &purge);
        return;
    }
    log_line("the old process has lost purges: what is stored will be validated before use");
    for (size_t i = 0; i < config->site_count; i++)
        apply_purge(predecessor, &config->sites[i], &PURGE_REVALIDATE_ALL);
}

static void await_saving(struct predecessor *predecessor)
{
    if (!predecessor->owes_answer || predecessor->waiter.wait.done)
        return;
    predecessor->owes_answer = false;
    predecessor->awaited = predecessor->asked;
    purge_bus_await(&predecessor->proxy->purge_bus, &predecessor->waiter, &predecessor->saved);
}

static void on_saved(struct task *task)
{
    struct predecessor *predecessor = CONTAINER_OF(task, struct predecessor, saved);
    struct purge_waiter *waiter = &predecessor->waiter;
    purge_waiter_cancel(waiter);
    char storage[64];
    struct buffer line = BUFFER_IN(storage);
    buffer_printf(&line, "done %" PRIu64 " %d %d\n", predecessor->awaited,
                  predecessor->error ? predecessor->error : waiter->wait.error, waiter->too_few);
    upgrade_watch_send(&predecessor->watch, buffer_span(&line));
    *waiter = (struct purge_waiter){0};
    await_saving(predecessor);
}

static void on_line(struct upgrade_watch *watch, struct span line)
{
    struct predecessor *predecessor = CONTAINER_OF(watch, struct predecessor, watch);
    if (span_skip(&line, SPAN("await ")) && span_to_number(line, &predecessor->asked)) {
        predecessor->owes_answer = true;
        await_saving(predecessor);
    } else {
        take_purge(predecessor, line);
    }
}

static void on_close(struct upgrade_watch *watch)
{
    struct predecessor *predecessor = CONTAINER_OF(watch, struct predecessor, watch);
    predecessor_disconnect(predecessor);
    log_line("the old process has gone");
    predecessor->gone(predecessor);
}

bool predecessor_take_over(struct predecessor *predecessor, struct proxy *proxy, struct loop *loop,
                           int upgrade_fd, void (*gone)(struct predecessor *predecessor))
{
    *predecessor = (struct predecessor){.proxy = proxy,
                                        .upgrade_fd = upgrade_fd,
                                        .watch = {.on_line = on_line, .on_close = on_close},
                                        .gone = gone};
    task_init(&predecessor->saved, loop, on_saved);
    if (!upgrade_watch_start(&predecessor->watch, loop, upgrade_fd) ||
        !send_and_expect(upgrade_fd, SPAN("ready\n"), SPAN("yours"), NULL))
        return false;
    store_take_over(proxy->store);
    return true;
}

void predecessor_disconnect(struct predecessor *predecessor)
{
    if (!predecessor->proxy)
        return;
    purge_waiter_cancel(&predecessor->waiter);
    task_cancel(&predecessor->saved);
    upgrade_watch_stop(&predecessor->watch, 0);
    close(predecessor->upgrade_fd);
    store_unpin_bodies(predecessor->proxy->store);
    predecessor->proxy = NULL;
}
