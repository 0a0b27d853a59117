#include "origin/client/curl_options.h"

#include <stdlib.h>

#define RECEIVE_BUFFER (32 * KIB)

static bool set_text(CURL *handle, CURLoption option, struct span text, struct buffer *scratch)
{
    buffer_clear(scratch);
    buffer_append(scratch, text);
    return buffer_string(scratch) && curl_easy_setopt(handle, option, scratch->data) == CURLE_OK;
}

static size_t count_lines(struct span text)
{
    size_t count = 0;
    for (; text.length > 0; span_cut(&text, '\n'))
        count++;
    return count;
}

static struct curl_slist *add_line(struct curl_slist *node, const char *line)
{
    *node = (struct curl_slist){(char *)line, node + 1};
    return node + 1;
}

/* The list is built in one piece, where curl_slist_append would allocate twice for each line.
 * To libcurl, "Name;" is an empty field, and "Name:" stops it from adding its own. */
static bool set_fields(CURL *handle, struct span text, bool closes, struct curl_slist **list)
{
    size_t most = count_lines(text) + 3;
    struct curl_slist *node = *list = malloc(most * sizeof *node + text.length);
    if (!node)
        return false;
    char *line = (char *)(node + most);
    bool has_accept = false;
    for (struct field field; field_next(&text, &field);) {
        has_accept |= field.id == FIELD_ACCEPT;
        node = add_line(node, line);
        line = mempcpy(line, field.name.data, field.name.length);
        line = stpcpy(line, field.value.length > 0 ? ": " : ";");
        line = mempcpy(line, field.value.data, field.value.length);
        *line++ = '\0';
    }
    if (!has_accept)
        node = add_line(node, "Accept:");
    if (closes)
        node = add_line(node, "Connection: close");
    *node = (struct curl_slist){(char *)"Expect:", NULL};
    return curl_easy_setopt(handle, CURLOPT_HTTPHEADER, *list) == CURLE_OK;
}

/* The certificate is checked against the URL's host. An origin given by address is checked against
 * origin_host, if there is one. */
static void append_url(struct buffer *out, const struct endpoint *endpoint, const char *tls_name)
{
    struct span url = span_of(endpoint->url);
    struct authority name;
    if (tls_name && !endpoint->named && span_skip(&url, SPAN("https://")) &&
        authority_parse(span_of(tls_name), &name))
        buffer_printf(out, "https://%.*s", SPAN_ARGS(name.host));
    else
        buffer_append(out, span_of(endpoint->url));
}

/* Given the address as well, libcurl never looks a name up. */
static bool set_destination(CURL *handle, const struct transfer_params *params,
                            struct curl_slist **connect_to, struct buffer *scratch)
{
    const struct address *address = &params->endpoint->address;
    if (address->any.sa_family == AF_UNIX)
        return curl_easy_setopt(handle, CURLOPT_URL, "http://localhost") == CURLE_OK &&
               curl_easy_setopt(handle, CURLOPT_UNIX_SOCKET_PATH, address->local.sun_path) ==
                   CURLE_OK;
    buffer_clear(scratch);
    append_url(scratch, params->endpoint, params->connect->tls_name);
    if (!buffer_string(scratch) || curl_easy_setopt(handle, CURLOPT_URL, scratch->data) != CURLE_OK)
        return false;
    if (!params->endpoint->named && !params->connect->tls_name)
        return true;
    buffer_clear(scratch);
    buffer_append(scratch, SPAN("::"));
    address_format(address, scratch);
    return buffer_string(scratch) && (*connect_to = curl_slist_append(NULL, scratch->data)) &&
           curl_easy_setopt(handle, CURLOPT_CONNECT_TO, *connect_to) == CURLE_OK;
}

/* Parsing the system's whole bundle stalls a worker, and each multi handle would do it. From
 * the system's directory, OpenSSL reads only the certificate that it needs. */
bool set_curl_trust(CURL *handle, const char *ca)
{
    const char *directory = ca ? NULL : getenv("SSL_CERT_DIR");
    if (!ca && !directory)
        curl_easy_getinfo(handle, CURLINFO_CAPATH, &directory);
    return (!ca && !directory) || (curl_easy_setopt(handle, CURLOPT_CAINFO, ca) == CURLE_OK &&
                                   curl_easy_setopt(handle, CURLOPT_CAPATH, directory) == CURLE_OK);
}

static bool set_connection(CURL *handle, const struct transfer_params *params)
{
    const struct connect_options *connect = params->connect;
    struct span url = span_of(params->endpoint->url);
    bool uses_tls = span_skip_nocase(&url, SPAN("https:"));
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)connect->connect_timeout);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER);
    /* A paused HTTP/2 stream would be buffered without limit. */
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    /* An empty proxy overrides any in the environment. */
    return curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
           (!uses_tls || set_curl_trust(handle, connect->ca));
}

static void set_framing(CURL *handle, const struct transfer_params *params)
{
    const struct request_line *line = &params->line;
    /* The transfer decodes chunks itself, to be strict and to know at once where the body ends. */
    curl_easy_setopt(handle, CURLOPT_HTTP_TRANSFER_DECODING, 0L);
    curl_easy_setopt(handle, CURLOPT_HTTP_CONTENT_DECODING, 0L);
    if (transfer_uses_raw_connection(params)) {
        curl_easy_setopt(handle, CURLOPT_CONNECT_ONLY, 1L);
    } else if (line->declares_body) {
        curl_easy_setopt(handle, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(handle, CURLOPT_INFILESIZE_LARGE, (curl_off_t)line->body_length);
    } else if (line->method == METHOD_HEAD) {
        curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    }
}

/* These two schemes authenticate the connection, not the request (RFC 4559 section 6). */
static bool authenticates_connection(struct span fields)
{
    struct field_cursor cursor = fields_open(&(struct fields){.text = fields}, FIELD_AUTHORIZATION);
    for (struct span value; cursor_next_value(&cursor, &value);) {
        if (span_skip_nocase(&value, SPAN("NTLM")) || span_skip_nocase(&value, SPAN("Negotiate")))
            return true;
    }
    return false;
}

/* Whether the connection's next request, which is another client's, could suffer from this one.
 * A server that expects no body may take it for a request (RFC 9110 section 9.3.1). */
static bool taints_connection(const struct transfer_params *params)
{
    return (method_is_safe(params->line.method) && params->line.body_length != 0) ||
           authenticates_connection(params->fields);
}

bool set_curl_options(CURL *handle, const struct transfer_params *params, bool closes,
                      struct option_lists *lists)
{
    char storage[1024];
    struct buffer scratch = BUFFER_IN(storage);
    set_framing(handle, params);
    if (!transfer_uses_raw_connection(params) && taints_connection(params))
        curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, 1L);
    /* A target in the URL would be normalised; this way it goes byte for byte. */
    bool applied = set_text(handle, CURLOPT_REQUEST_TARGET, params->line.target, &scratch) &&
                   set_text(handle, CURLOPT_CUSTOMREQUEST, params->line.method_name, &scratch) &&
                   set_fields(handle, params->fields, closes, &lists->fields) &&
                   set_destination(handle, params, &lists->connect_to, &scratch) &&
                   set_connection(handle, params);
    buffer_free(&scratch);
    return applied;
}

void option_lists_free(struct option_lists *lists)
{
    free(lists->fields);
    curl_slist_free_all(lists->connect_to);
}
