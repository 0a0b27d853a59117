/* The files that are compiled into the program. Each is also named in local.am. */
#include "admin/routes.h"

/* The assembler finds `path` as the compiler would a header. */
#define EMBED(name, path)                                                                   \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" path "\"\n.byte 0\n.popsection"); \
    extern const char(name)[] __attribute__((visibility("hidden")))

EMBED(index_page, "admin/index.html");
EMBED(openapi_description, "admin/openapi.json");

void get_index(struct call *call)
{
    call_add_field(call, "Content-Security-Policy",
                   "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
    call_answer_bytes(call, 200, "text/html; charset=utf-8", span_of(index_page));
}

void get_openapi(struct call *call)
{
    call_answer_bytes(call, 200, "application/json", span_of(openapi_description));
}
