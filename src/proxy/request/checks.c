#include "proxy/request/checks.h"

#define HTTPS_PORT 443
#define REDIRECT(status) LOCAL_RESPONSE(status, "https-redirect", "This site is served over https.")

/* A client may reuse a connection for any host that its certificate covers, and 421 tells it to
 * open another (RFC 9110 section 15.5.20). Both names are routed by the present configuration, so
 * a connection outlives the renewal of its certificate. One whose handshake named no site, as a
 * load balancer's may, belongs to none. */
static const struct local_response *check_certificate(const struct request_context *ctx)
{
    const struct request *request = &ctx->request;
    const struct certificate *own = ctx->site->tls.certificate;
    if (!own)
        return LOCAL_RESPONSE(421, "no-certificate", "This site is not served over TLS.");
    if (span_equal(request->server_name, request->authority.host))
        return NULL;
    const struct certificate *named = config_certificate(context_config(ctx), request->server_name);
    if (named && named != own)
        return LOCAL_RESPONSE(421, "wrong-certificate",
                              "This connection has another site's certificate.");
    return NULL;
}

/* RFC 8555 section 8.3. Only a token may follow, or "../" would lead anywhere. */
static bool is_acme_challenge(struct span target)
{
    if (!span_skip(&target, SPAN("/.well-known/acme-challenge/")))
        return false;
    for (size_t i = 0; i < target.length; i++) {
        char c = target.data[i];
        if (!ascii_is_alphanumeric(c) && c != '-' && c != '_')
            return false;
    }
    return true;
}

const struct local_response *scheme_check(const struct request_context *ctx)
{
    const struct request *request = &ctx->request;
    /* A purge reveals no content and covers both schemes, and its senders do not ask again. */
    if (request->method == METHOD_PURGE)
        return NULL;
    const struct local_response *error = request->server_name.data ? check_certificate(ctx) : NULL;
    if (error || request->secure || !ctx->site->tls.redirect || is_acme_challenge(request->target))
        return error;
    if (request->authority.host.length == 0)
        return BAD_REQUEST("This site is served over https, and the request names no host.");
    /* After a 301 a client may change the method to GET. */
    return method_retrieves(request->method) ? REDIRECT(301) : REDIRECT(308);
}

void scheme_append_location(const struct request_context *ctx, struct buffer *out)
{
    const struct request *request = &ctx->request;
    buffer_append(out, SPAN("Location: https://"));
    buffer_append(out, request->authority.host);
    if (ctx->site->tls.redirect_port != HTTPS_PORT) {
        buffer_append_char(out, ':');
        buffer_append_number(out, (int64_t)ctx->site->tls.redirect_port);
    }
    buffer_append(out, request->target.data[0] == '/' ? request->target : SPAN("/"));
    buffer_append(out, SPAN("\r\n"));
}
