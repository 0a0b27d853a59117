#include "cluster/state/etcd_errors.h"

/* A longer text, or one of several lines, is some other server's page. */
#define LONGEST_MESSAGE 200

#define NO_USERS                                                                              \
    "Larder cannot log in to etcd: run `etcdctl auth disable`, or give it an etcd that asks " \
    "only for a client certificate"
#define OWN_CERTIFICATE \
    "Set etcd_cert and etcd_key to a certificate that etcd's --trusted-ca-file covers"
#define GATEWAY_CERTIFICATE                                                                      \
    "etcd's gateway cannot call etcd itself: with --client-cert-auth, the server's certificate " \
    "must be trusted and usable as a client's too"
#define LARGER_REQUESTS "The table needs a higher --max-request-bytes on etcd"

static const struct {
    const char *text;
    const char *remedy;
} remedies[] = {
    {ETCD_FULL, "Its quota is full: run `etcdctl compact REVISION`, `etcdctl defrag` and `etcdctl "
                "alarm disarm`, and give etcd --auto-compaction-retention=1h"},
    {"404 page not found",
     "Its JSON gateway is off, or this is not its client port. With --config-file, etcd needs "
     "`enable-grpc-gateway: true`"},
    {"CommonName of client", "It has authentication on. " NO_USERS},
    {"user name is empty", NO_USERS},
    {"permission denied", NO_USERS},
    {"request is too large", LARGER_REQUESTS},
    {"message larger than max", LARGER_REQUESTS},
    {"connection error: desc", GATEWAY_CERTIFICATE},
    {"alert bad certificate", OWN_CERTIFICATE},
    {"alert certificate", OWN_CERTIFICATE},
    {"alert unknown ca", OWN_CERTIFICATE},
    {"SSL certificate problem", "Set etcd_ca to the certificate that signed etcd's"},
    {"closed before the answer", "If this lasts, check whether the port wants https://"},
    {"SSL_ERROR_SYSCALL in connection", "If this lasts, check whether the port wants http://"},
};

const char *etcd_remedy(struct span text)
{
    for (size_t i = 0; i < COUNT_OF(remedies); i++) {
        if (memmem(text.data, text.length, remedies[i].text, strlen(remedies[i].text)))
            return remedies[i].remedy;
    }
    return NULL;
}

void etcd_explain(struct span text, struct buffer *out)
{
    const char *remedy = etcd_remedy(text);
    buffer_printf(out, "%.*s%s%s", SPAN_ARGS(text), remedy ? ". " : "", remedy ? remedy : "");
}

/* When etcd refuses a request before it reaches the gateway, it answers with one line of text. */
static struct span plain_message(const struct http_answer *answer)
{
    struct span type = http_answer_field(answer, "Content-Type");
    struct span rest = buffer_span(&answer->body);
    struct span line = span_cut(&rest, '\n');
    bool is_plain = span_skip(&type, SPAN("text/plain")) && rest.length == 0;
    return is_plain && line.length <= LONGEST_MESSAGE ? line : SPAN("");
}

void etcd_describe_failure(const struct http_answer *answer, json_t *json, struct buffer *out)
{
    json_t *error = json_object_get(json, "error");
    const char *message = json_text_in(json_is_object(error) ? error : json, "message");
    struct span text = answer->status == 0 ? span_of(answer->error)
                       : message[0]        ? span_of(message)
                                           : plain_message(answer);
    if (text.length > 0)
        etcd_explain(text, out);
    else
        buffer_printf(out, "status %d, which is not from etcd's v3 gateway", answer->status);
}
