/* The types of larder.ini's settings. The comment beside each is the C type of its field. */
#pragma once

#include "site/ini/value.h"
#include "site/values/structs.h"

/* words.c */
extern const struct value_type type_boolean;    /* bool */
extern const struct value_type type_keyword;    /* any enum */
extern const struct value_type type_policy;     /* enum evict_policy */
extern const struct value_type type_node_name;  /* char * */
extern const struct value_type type_node_names; /* struct string_list */
extern const struct value_type type_secret;     /* char * or NULL; written only as the mask */
extern const struct value_type type_user;       /* char * or NULL */
extern const struct value_type type_name_globs; /* struct string_list */

/* numbers.c */
extern const struct value_type type_count;             /* uint64_t */
extern const struct value_type type_count_or_auto;     /* uint64_t, 0 for auto */
extern const struct value_type type_size;              /* uint64_t */
extern const struct value_type type_size_or_auto;      /* uint64_t, 0 for auto */
extern const struct value_type type_size_or_zero;      /* uint64_t: 0, or within the range */
extern const struct value_type type_share;             /* struct share */
extern const struct value_type type_percentage;        /* uint64_t: parts of SHARE_WHOLE */
extern const struct value_type type_duration;          /* int64_t */
extern const struct value_type type_optional_duration; /* int64_t or DURATION_UNSET */

/* files.c */
extern const struct value_type type_path;            /* char * or NULL */
extern const struct value_type type_readable_file;   /* char * or NULL */
extern const struct value_type type_log_destination; /* struct log_destination */

/* fields.c */
extern const struct value_type type_request_field;  /* struct span of field lines; a family */
extern const struct value_type type_response_field; /* the same */
extern const struct value_type type_request_names;  /* struct string_list */
extern const struct value_type type_response_names; /* struct string_list */

/* network.c */
extern const struct value_type type_networks;     /* struct network_list */
extern const struct value_type type_addresses;    /* struct address_list */
extern const struct value_type type_hosts;        /* struct string_list */
extern const struct value_type type_authority;    /* char * or NULL */
extern const struct value_type type_node_address; /* char *, as one of type_origins */
extern const struct value_type type_origins;      /* struct string_list */
extern const struct value_type type_parents;      /* struct string_list, which may be unset */
extern const struct value_type type_target;       /* char * or NULL */

/* Appends the usual keywords as "a, b or c". */
void keywords_describe(const struct keyword *keywords, struct buffer *out);

/* Whether `name` is fit for a node. Otherwise adds an error. */
bool value_check_node_name(const struct value_input *input, struct span name);

/* Whether `text` could follow "Bearer " in a request. */
bool value_is_token(struct span text);
