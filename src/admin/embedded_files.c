/* Serves the dashboard and openapi.json, which are compiled into the program. Each file is also
 * named in local.am. */
#include "admin/routes.h"

/* The assembler finds `path` as the compiler would a header. */
#define EMBED(name, path)                                                                   \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" path "\"\n.byte 0\n.popsection"); \
    extern const char(name)[] __attribute__((visibility("hidden")))

#define SCRIPT "text/javascript; charset=utf-8"
#define STYLE "text/css; charset=utf-8"

/* X(symbol, name, type) */
#define DASHBOARD_FILES(X)                   \
    X(advice_js, "advice.js", SCRIPT)        \
    X(api_js, "api.js", SCRIPT)              \
    X(changes_js, "changes.js", SCRIPT)      \
    X(controls_css, "controls.css", STYLE)   \
    X(dialog_js, "dialog.js", SCRIPT)        \
    X(dom_js, "dom.js", SCRIPT)              \
    X(explain_js, "explain.js", SCRIPT)      \
    X(figures_js, "figures.js", SCRIPT)      \
    X(form_js, "form.js", SCRIPT)            \
    X(format_js, "format.js", SCRIPT)        \
    X(login_js, "login.js", SCRIPT)          \
    X(icon_svg, "icon.svg", "image/svg+xml") \
    X(jobs_js, "jobs.js", SCRIPT)            \
    X(main_js, "main.js", SCRIPT)            \
    X(misses_js, "misses.js", SCRIPT)        \
    X(nodes_js, "nodes.js", SCRIPT)          \
    X(panels_css, "panels.css", STYLE)       \
    X(poller_js, "poller.js", SCRIPT)        \
    X(sites_js, "sites.js", SCRIPT)          \
    X(traffic_js, "traffic.js", SCRIPT)

#define X(symbol, name, type) EMBED(symbol, "admin/dashboard/" name);
DASHBOARD_FILES(X)
#undef X
EMBED(index_page, "admin/dashboard/index.html");
EMBED(openapi_description, "admin/openapi.json");

static const struct file {
    const char *name;
    const char *type;
    const char *text;
} dashboard_files[] = {
#define X(symbol, name, type) {name, type, symbol},
    DASHBOARD_FILES(X)
#undef X
};

/* The page holds the token, so the policy lets it load from and connect to only the admin port, and
 * forbids turning a string into markup. */
static void answer_with_file(struct call *call, const char *type, const char *text)
{
    call_add_field(call, "Content-Security-Policy",
                   "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                   "connect-src 'self'; base-uri 'none'; form-action 'none'; "
                   "frame-ancestors 'none'; require-trusted-types-for 'script'; "
                   "trusted-types 'none'");
    call_answer_bytes(call, 200, type, span_of(text));
}

void get_index(struct call *call)
{
    answer_with_file(call, "text/html; charset=utf-8", index_page);
}

void get_dashboard_file(struct call *call)
{
    for (size_t i = 0; i < COUNT_OF(dashboard_files); i++) {
        if (strcmp(dashboard_files[i].name, call->name) == 0) {
            answer_with_file(call, dashboard_files[i].type, dashboard_files[i].text);
            return;
        }
    }
    call_refuse(call, 404, NULL, "the dashboard has no such file");
}

void get_openapi(struct call *call)
{
    call_answer_bytes(call, 200, JSON_TYPE, span_of(openapi_description));
}
