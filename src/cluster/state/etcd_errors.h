/* Explains why a call to etcd failed, with etcd's own message and a remedy where one is known. */
#pragma once

#include "base/json.h"
#include "origin/client/http_call.h"

/* What etcd says to every write once its quota is used up. */
#define ETCD_FULL "etcdserver: mvcc: database space exceeded"

/* `json` is the answer's body, or NULL if that is not JSON. */
void etcd_describe_failure(const struct http_answer *answer, json_t *json, struct buffer *out);

/* The remedy for a text that contains etcd's or libcurl's message, or NULL if none is known. */
const char *etcd_remedy(struct span text);

/* Appends the message, and its remedy if there is one. */
void etcd_explain(struct span text, struct buffer *out);
