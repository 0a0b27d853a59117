#include "cmd/daemon/upgrade.h"

#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "cmd/daemon/notify.h"
#include "cmd/daemon/server.h"
#include "proxy/config/purge_on_change.h"
#include "store/store.h"

#define ADMIN_CHECK_INTERVAL (SECOND / 50)
#define ADMIN_WAIT_LIMIT (5 * SECOND)

static int64_t next_deadline(const struct upgrade *upgrade)
{
    return clock_steady() + proxy_config(upgrade->server->proxy)->server.upgrade_timeout;
}

/* Failing. */

static void describe_failure(int error, int status, struct buffer *out)
{
    if (error == ETIMEDOUT)
        buffer_append(out, SPAN("the new process was not ready within upgrade_timeout"));
    else if (error == ECANCELED)
        buffer_append(out, SPAN("the server is stopping"));
    else if (error != EPIPE)
        buffer_printf(out, "cannot talk to the new process: %s", strerror(error));
    else if (WIFEXITED(status))
        buffer_printf(out, "the new process exited with status %d", WEXITSTATUS(status));
    else
        buffer_printf(out, "the new process died: %s", strsignal(WTERMSIG(status)));
}

/* Returns its exit status, once it can no longer touch the folder. */
static int kill_successor(const struct upgrade *upgrade)
{
    ASSERT(upgrade->successor > 0); /* kill gives 0 and -1 other meanings */
    int status = 0;
    kill(upgrade->successor, SIGKILL);
    while (waitpid(upgrade->successor, &status, 0) < 0 && errno == EINTR)
        continue;
    return status;
}

static void resume_after_failure(struct upgrade *upgrade, int error, int status)
{
    event_del(&upgrade->answer);
    timer_stop(&upgrade->check);
    close(upgrade->upgrade_fd);
    if (upgrade->stage == UPGRADE_AWAITING_ADMIN && upgrade->server->admin)
        admin_cancel_upgrade(upgrade->server->admin);
    upgrade->stage = UPGRADE_NONE;
    notify_ready("Serving; the last upgrade failed");
    struct buffer cause = {0};
    describe_failure(error, status, &cause);
    log_line("upgrade failed: %.*s; nothing has changed", SPAN_ARGS(buffer_span(&cause)));
    buffer_free(&cause);
}

static void abort_upgrade(struct upgrade *upgrade, int error)
{
    resume_after_failure(upgrade, error, kill_successor(upgrade));
}

/* Handing over. The main thread blocks and the workers are paused meanwhile, so there is no moment
 * at which a purge or a change belongs to neither process. New clients wait in the backlogs. */

static int offer_folder(struct upgrade *upgrade)
{
    struct buffer line = {0};
    buffer_append(&line, SPAN("go "));
    store_freeze(upgrade->server->proxy->store, &line);
    buffer_append_char(&line, '\n');
    int64_t deadline = next_deadline(upgrade);
    int error = line.failed
                    ? ENOMEM
                    : upgrade_socket_send(upgrade->upgrade_fd, buffer_span(&line), deadline);
    buffer_free(&line);
    if (error == 0)
        error = upgrade_socket_expect(upgrade->upgrade_fd, SPAN("ready"), NULL, deadline);
    return error;
}

static void step_down(struct upgrade *upgrade)
{
    struct server *server = upgrade->server;
    upgrade->stage = UPGRADE_DONE;
    store_hand_off(server->proxy->store);
    notify_succeeded_by(upgrade->successor);
    log_line("upgraded: process %ld has taken over", (long)upgrade->successor);
    server_retire(server);
    purge_forwarder_start(&upgrade->forwarder, server->loop, &server->proxy->purge_bus,
                          upgrade->upgrade_fd);
}

static void hand_over(struct upgrade *upgrade)
{
    ASSERT(upgrade->stage == UPGRADE_AWAITING_ADMIN);
    struct server *server = upgrade->server;
    for (size_t i = 0; i < server->worker_count; i++)
        pause_request(&server->workers[i]->pause);
    for (size_t i = 0; i < server->worker_count; i++)
        pause_await(&server->workers[i]->pause);
    int error = offer_folder(upgrade);
    if (error == 0)
        error = upgrade_socket_send(upgrade->upgrade_fd, SPAN("yours\n"), next_deadline(upgrade));
    if (error == 0) {
        step_down(upgrade);
    } else {
        int status = kill_successor(upgrade);
        store_thaw(server->proxy->store);
        /* The successor may have saved its own. */
        provenance_record_save(&server->config_manager->provenance, server->proxy);
        resume_after_failure(upgrade, error, status);
    }
    for (size_t i = 0; i < server->worker_count; i++)
        pause_end(&server->workers[i]->pause);
}

/* Starting the successor, and waiting for it and for the admin server. */

static void on_check(struct timer *timer)
{
    struct upgrade *upgrade = CONTAINER_OF(timer, struct upgrade, check);
    const struct admin *admin = upgrade->server->admin;
    if (upgrade->stage == UPGRADE_STARTING)
        abort_upgrade(upgrade, ETIMEDOUT);
    else if (admin && !admin_is_idle(admin) && clock_steady() < upgrade->deadline)
        timer_set(timer, ADMIN_CHECK_INTERVAL);
    else
        hand_over(upgrade);
}

static void on_answer(evutil_socket_t upgrade_fd, short what UNUSED, void *context)
{
    struct upgrade *upgrade = context;
    ASSERT(upgrade->stage == UPGRADE_STARTING);
    int error = upgrade_socket_expect(upgrade_fd, SPAN("prepared"), NULL, upgrade->deadline);
    if (error != 0) {
        abort_upgrade(upgrade, error);
        return;
    }
    upgrade->stage = UPGRADE_AWAITING_ADMIN;
    upgrade->deadline = clock_steady() + ADMIN_WAIT_LIMIT;
    if (upgrade->server->admin)
        admin_begin_upgrade(upgrade->server->admin);
    timer_set(&upgrade->check, 0);
}

/* Returns 0 or an errno. */
static int launch(struct upgrade *upgrade)
{
    const struct server *server = upgrade->server;
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return errno;
    int lock = server->proxy->state_dir ? state_dir_lock_fd(server->proxy->state_dir) : -1;
    int error =
        inherited_fds_spawn(server->inherited->arguments, ends[1], lock, server->ports.listeners,
                            server->ports.count, &upgrade->successor);
    close(ends[1]);
    if (error != 0)
        close(ends[0]);
    upgrade->upgrade_fd = ends[0];
    return error;
}

static void start(struct upgrade *upgrade)
{
    const char *program = upgrade->server->inherited->arguments[0];
    int error = launch(upgrade);
    if (error != 0) {
        upgrade->stage = UPGRADE_NONE;
        log_line("upgrade failed: cannot run %s: %s; nothing has changed", program,
                 strerror(error));
        return;
    }
    notify_reloading("Upgrading");
    log_line("upgrading: started %s as process %ld", program, (long)upgrade->successor);
    upgrade->stage = UPGRADE_STARTING;
    upgrade->deadline = next_deadline(upgrade);
    timer_set(&upgrade->check, upgrade->deadline - clock_steady());
    event_assign(&upgrade->answer, loop_events(upgrade->server->loop), upgrade->upgrade_fd, EV_READ,
                 on_answer, upgrade);
    if (event_add(&upgrade->answer, NULL) != 0)
        abort_upgrade(upgrade, ENOMEM);
}

static bool is_under_way(const struct upgrade *upgrade)
{
    return upgrade->stage == UPGRADE_STARTING || upgrade->stage == UPGRADE_AWAITING_ADMIN;
}

void upgrade_init(struct upgrade *upgrade, struct server *server)
{
    upgrade->server = server;
    timer_init(&upgrade->check, server->loop, on_check);
}

void upgrade_begin(struct upgrade *upgrade)
{
    if (server_is_draining(upgrade->server)) {
        log_line("upgrade refused: this process is draining");
    } else if (is_under_way(upgrade)) {
        log_line("upgrade refused: one is under way");
    } else if (predecessor_is_draining(&upgrade->server->predecessor)) {
        log_line("upgrade deferred until the old process has gone");
        upgrade->stage = UPGRADE_DEFERRED;
    } else {
        start(upgrade);
    }
}

void upgrade_cancel(struct upgrade *upgrade)
{
    if (is_under_way(upgrade))
        abort_upgrade(upgrade, ECANCELED);
    else if (upgrade->stage == UPGRADE_DEFERRED)
        upgrade->stage = UPGRADE_NONE;
}

void upgrade_finish(struct upgrade *upgrade)
{
    purge_forwarder_stop(&upgrade->forwarder);
    timer_destroy(&upgrade->check);
}
