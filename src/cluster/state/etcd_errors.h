/* Why a call to etcd failed: in etcd's own words where it gave any, and with the remedy. */
#pragma once

#include "base/json.h"
#include "origin/client/http_call.h"

/* What etcd says to every write once its quota is used up. */
#define ETCD_FULL "etcdserver: mvcc: database space exceeded"

/* `json` is the answer's body, or NULL if that is something else. */
void etcd_describe_failure(const struct http_answer *answer, json_t *json, struct buffer *out);

/* For a text that has etcd's or libcurl's words in it. NULL if none is known. */
const char *etcd_remedy(struct span words);

/* Appends the words, and their remedy if there is one. */
void etcd_explain(struct span words, struct buffer *out);
