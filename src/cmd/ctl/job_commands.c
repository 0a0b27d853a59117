/* The commands that start and watch jobs. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/text_encoding.h"
#include "cmd/ctl/api.h"

#define FIRST_PAUSE 10
#define LONGEST_PAUSE 250
#define LOG_INTERVAL (2 * SECOND)
#define BAR "##############################"

static void print_job(const struct invocation *invocation, json_t *job)
{
    static const struct column lines[] = {
        {"Job", "id", STYLE_TEXT},
        {"Kind", "kind", STYLE_TEXT},
        {"Subject", "subject", STYLE_TEXT},
        {"State", "state", STYLE_TEXT},
        {"Phase", "phase", STYLE_TEXT},
        {"Done", "done", STYLE_COUNT},
        {"Total", "total", STYLE_COUNT},
        {"Failed", "failed", STYLE_COUNT},
        {"Skipped", "skipped", STYLE_COUNT},
        {"Error", "error", STYLE_TEXT},
        {0},
    };
    if (!print_as_json(invocation, job))
        print_record(job, lines);
}

static bool is_in_state(json_t *job, const char *state)
{
    return strcmp(text_at(job, "state"), state) == 0;
}

/* On a terminal, one line that is redrawn. Elsewhere, a line now and then. */
static void show_progress(json_t *job, int64_t *last_shown)
{
    json_int_t done = json_integer_value(value_at(job, "done"));
    json_int_t total = json_integer_value(value_at(job, "total"));
    const char *state =
        json_is_string(value_at(job, "phase")) ? text_at(job, "phase") : text_at(job, "state");
    int width = sizeof BAR - 1;
    if (isatty(STDERR_FILENO)) {
        fprintf(stderr, "\r\033[K[%-*.*s] %lld of %lld, %s", width,
                total > 0 ? (int)(width * done / total) : 0, BAR, done, total, state);
    } else if (*last_shown == 0 || clock_steady() - *last_shown >= LOG_INTERVAL) {
        fprintf(stderr, "%lld of %lld, %s\n", done, total, state);
        *last_shown = clock_steady();
    }
}

/* Most sites list some pages that are private or gone, so those do not make the command fail. */
static void report_warming(json_t *job)
{
    json_int_t failed = json_integer_value(value_at(job, "failed"));
    json_int_t skipped = json_integer_value(value_at(job, "skipped"));
    if (failed > 0)
        log_line("%lld of the URLs %s not stored", failed, failed == 1 ? "was" : "were");
    if (skipped > 0)
        quit(EXIT_REFUSED, "%lld of the sitemap's entries %s skipped", skipped,
             skipped == 1 ? "was" : "were");
}

static void wait_for_job(const struct invocation *invocation, json_t *job)
{
    int64_t last_shown = 0;
    for (int pause = FIRST_PAUSE; is_in_state(job, "queued") || is_in_state(job, "running");
         pause = MIN(2 * pause, LONGEST_PAUSE)) {
        show_progress(job, &last_shown);
        usleep((useconds_t)pause * 1000);
        json_t *later = api_get(invocation, "/v1/jobs/%s", text_at(job, "id"));
        json_decref(job);
        job = later;
    }
    if (isatty(STDERR_FILENO))
        fputs("\r\033[K", stderr);
    print_job(invocation, job);
    if (!is_in_state(job, "done"))
        quit(EXIT_REFUSED, "the job %s", is_in_state(job, "failed") ? "failed" : "was cancelled");
    if (strcmp(text_at(job, "kind"), "warm") == 0)
        report_warming(job);
    json_decref(job);
}

void show_jobs(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column columns[] = {
        {"JOB", "id", STYLE_TEXT},          {"KIND", "kind", STYLE_TEXT},
        {"SUBJECT", "subject", STYLE_TEXT}, {"NODE", "node", STYLE_TEXT},
        {"STATE", "state", STYLE_TEXT},     {"DONE", "done", STYLE_COUNT},
        {"TOTAL", "total", STYLE_COUNT},    {"FAILED", "failed", STYLE_COUNT},
        {"CREATED", "created", STYLE_TEXT}, {0},
    };
    print_table(value_at(answer, "jobs"), columns);
    print_unreached(answer);
}

void run_job(const struct invocation *invocation)
{
    json_t *job = api_call(invocation, "GET", "/v1/jobs/%s", NULL);
    if (option(invocation, "wait")) {
        wait_for_job(invocation, job);
        return;
    }
    print_job(invocation, job);
    json_decref(job);
}

void run_cancel(const struct invocation *invocation)
{
    json_t *job = api_call(invocation, "DELETE", "/v1/jobs/%s", NULL);
    print_job(invocation, job);
    if (is_in_state(job, "done") || is_in_state(job, "failed"))
        log_line("the job had already ended, so nothing was cancelled");
    json_decref(job);
}

/* Starting jobs. */

static void read_url_file(const char *path, json_t **urls)
{
    int file = strcmp(path, "-") == 0 ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    struct buffer text = {0};
    int error = file < 0 ? errno : file_read_all(file, &text);
    if (error != 0)
        quit(EXIT_USAGE, "cannot read %s: %s", path, strerror(error));
    const char *encoding;
    const char *problem = text_decode(&text, &encoding);
    if (problem)
        quit(EXIT_USAGE, "%s looks like %s, but %s; save it as UTF-8", path, encoding, problem);
    size_t number = 1;
    for (struct span rest = buffer_span(&text); rest.data; number++) {
        struct span line = span_trim(text_next_line(&rest));
        if (!text_is_utf8(line) || span_contains(line, '\0'))
            quit(EXIT_USAGE, "%s:%zu: the line is not UTF-8 text", path, number);
        if (line.length > 0 && line.data[0] != '#')
            json_push(urls, json_text(line));
    }
    buffer_free(&text);
    close(file);
}

static json_t *later_operands(const struct invocation *invocation)
{
    json_t *words = json_array();
    for (size_t i = 1; i < invocation->operands.count; i++)
        json_push(&words, api_string(invocation->operands.items[i]));
    return words;
}

static json_t *read_headers(json_t *lines)
{
    json_t *headers = json_object();
    for (size_t i = 0; i < json_array_size(lines); i++) {
        struct span value = span_of(json_string_value(json_array_get(lines, i)));
        struct span name = span_cut(&value, ':');
        if (!value.data)
            quit(EXIT_USAGE, "--header takes 'NAME: VALUE'");
        json_object_setn_new(headers, name.data, name.length, json_text(span_trim(value)));
    }
    return headers;
}

static void put_number(json_t **body, const struct invocation *invocation, const char *name)
{
    const char *text = option(invocation, name);
    if (!text)
        return;
    json_t *number = json_loads(text, JSON_DECODE_ANY, NULL);
    if (!json_is_number(number))
        quit(EXIT_USAGE, "--%s takes a number, such as 20", name);
    json_put(body, name, number);
}

/* Adds the options that pace a job to its body, starts it, and waits unless --no-wait is given. */
static void start_job(const struct invocation *invocation, const char *method, const char *route,
                      json_t *body)
{
    put_number(&body, invocation, "rate");
    if (option(invocation, "bandwidth"))
        json_put(&body, "bandwidth", api_string(option(invocation, "bandwidth")));
    if (option(invocation, "cold"))
        json_put(&body, "warm", json_false());
    json_t *job = api_call(invocation, method, route, body);
    if (option(invocation, "no-wait")) {
        print_job(invocation, job);
        json_decref(job);
        return;
    }
    log_line("waiting for job %s, which goes on if this is interrupted", text_at(job, "id"));
    wait_for_job(invocation, job);
}

void run_warm(const struct invocation *invocation)
{
    const char *sitemap = option(invocation, "sitemap");
    bool has_urls = invocation->operands.count > 1 || option(invocation, "file");
    const char *node = option(invocation, "to");
    if (has_urls + (sitemap != NULL) + (node != NULL) != 1)
        quit(EXIT_USAGE, "warm takes either URLs, or --sitemap, or --to");
    json_t *body = json_pack("{s:s*, s:s*, s:s*}", "sitemap", sitemap, "host",
                             option(invocation, "host"), "to", node);
    if (option(invocation, "header"))
        json_put(&body, "headers", read_headers(json_object_get(invocation->options, "header")));
    if (has_urls) {
        json_t *urls = later_operands(invocation);
        if (option(invocation, "file"))
            read_url_file(option(invocation, "file"), &urls);
        json_put(&body, "urls", urls);
    }
    put_number(&body, invocation, "concurrency");
    start_job(invocation, "POST", "/v1/sites/%s/warm", body);
}

void run_move(const struct invocation *invocation)
{
    start_job(invocation, "PUT", "/v1/sites/%s/nodes",
              json_pack("{s:o}", "nodes", later_operands(invocation)));
}

void run_drain(const struct invocation *invocation)
{
    start_job(invocation, "POST", "/v1/nodes/%s/drain",
              json_pack("{s:O*}", "to", json_object_get(invocation->options, "to")));
}
