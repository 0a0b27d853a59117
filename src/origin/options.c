#include "origin/options.h"

#define RECEIVE_BUFFER (32 * KIB)

static bool set_text(CURL *handle, CURLoption option, struct span text, struct buffer *scratch)
{
    buffer_clear(scratch);
    buffer_append(scratch, text);
    return buffer_string(scratch) && curl_easy_setopt(handle, option, scratch->data) == CURLE_OK;
}

static bool add_line(struct curl_slist **list, const char *line)
{
    struct curl_slist *added = line ? curl_slist_append(NULL, line) : NULL;
    *list = added;
    return added != NULL;
}

static bool set_fields(CURL *handle, struct span text, struct curl_slist **list,
                       struct buffer *scratch)
{
    /* Each line goes on at the tail, since curl_slist_append would walk the whole list. */
    struct curl_slist **tail = list;
    bool has_accept = false;
    for (struct field field; field_next(&text, &field); tail = &(*tail)->next) {
        has_accept |= field.id == FIELD_ACCEPT;
        buffer_clear(scratch);
        buffer_append(scratch, field.name);
        buffer_append(scratch, field.value.length > 0 ? SPAN(": ") : SPAN(";"));
        buffer_append(scratch, field.value);
        if (!add_line(tail, buffer_string(scratch)))
            return false;
    }
    /* To libcurl, "Name;" is an empty field, and "Name:" stops it from adding its own. */
    return add_line(tail, "Expect:") && (has_accept || add_line(&(*tail)->next, "Accept:")) &&
           curl_easy_setopt(handle, CURLOPT_HTTPHEADER, *list) == CURLE_OK;
}

static bool is_ip_address(struct span host)
{
    uint64_t number;
    return host.data[0] == '[' || span_to_number(span_after(host, host.length - 1), &number);
}

/* The certificate is checked against the URL's host. An origin given by address is checked
 * against origin_host, if there is one: that goes in the URL, and the address in CONNECT_TO. */
static bool set_destination(CURL *handle, const struct origin_settings *origin,
                            struct curl_slist **connect_to, struct buffer *scratch)
{
    struct span url = span_of(origin->address.url);
    struct span rest = url;
    struct span text;
    struct authority address;
    struct authority name;
    bool secure;
    if (!origin->host || !uri_take_origin(&rest, &secure, &text) || !secure ||
        !authority_parse(text, &address) || !is_ip_address(address.host) ||
        !authority_parse(span_of(origin->host), &name))
        return set_text(handle, CURLOPT_URL, url, scratch);

    buffer_clear(scratch);
    buffer_printf(scratch, "::%.*s:%.*s", SPAN_ARGS(address.host), SPAN_ARGS(address.port));
    if (!add_line(connect_to, buffer_string(scratch)))
        return false;
    buffer_clear(scratch);
    buffer_printf(scratch, "https://%.*s", SPAN_ARGS(name.host));
    return buffer_string(scratch) &&
           curl_easy_setopt(handle, CURLOPT_URL, scratch->data) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CONNECT_TO, *connect_to) == CURLE_OK;
}

static bool set_connection(CURL *handle, const struct origin_settings *origin)
{
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)origin->connect_timeout);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER);
    /* A paused HTTP/2 stream would be buffered without limit. */
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    /* Otherwise giving up on a name lookup blocks the loop until getaddrinfo returns. */
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L);
    /* With a CA folder, libcurl parses the whole bundle again for each connection. */
    curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    /* An empty proxy overrides any in the environment. */
    return curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_UNIX_SOCKET_PATH, origin->address.socket_path) ==
               CURLE_OK &&
           (!origin->ca || curl_easy_setopt(handle, CURLOPT_CAINFO, origin->ca) == CURLE_OK);
}

static void set_framing(CURL *handle, const struct transfer_order *order)
{
    /* The transfer decodes chunks itself, to be strict and to know at once where the body ends. */
    curl_easy_setopt(handle, CURLOPT_HTTP_TRANSFER_DECODING, 0L);
    curl_easy_setopt(handle, CURLOPT_HTTP_CONTENT_DECODING, 0L);
    if (order->declares_body) {
        curl_easy_setopt(handle, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(handle, CURLOPT_INFILESIZE_LARGE, (curl_off_t)order->body_length);
    } else if (order->method == METHOD_HEAD) {
        curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    }
}

bool options_apply(CURL *handle, const struct transfer_order *order, struct option_lists *lists)
{
    char storage[1024];
    struct buffer scratch = BUFFER_IN(storage);
    set_framing(handle, order);
    /* A target in the URL would be normalised; this way it goes byte for byte. */
    bool applied = set_text(handle, CURLOPT_REQUEST_TARGET, order->target, &scratch) &&
                   set_text(handle, CURLOPT_CUSTOMREQUEST, order->method_name, &scratch) &&
                   set_fields(handle, order->fields, &lists->fields, &scratch) &&
                   set_destination(handle, order->origin, &lists->connect_to, &scratch) &&
                   set_connection(handle, order->origin);
    buffer_free(&scratch);
    return applied;
}

void option_lists_free(struct option_lists *lists)
{
    curl_slist_free_all(lists->fields);
    curl_slist_free_all(lists->connect_to);
}
