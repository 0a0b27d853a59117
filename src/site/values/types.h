/* The types that a setting can have. Each reads text into a field and writes the field as text. */
#pragma once

#include "site/ini/errors.h"

/* Takes back a value that would otherwise be inherited. */
#define VALUE_UNSET "unset"

/* What is shown in the place of a secret. */
#define VALUE_MASK "********"

struct keyword {
    const char *word;
    unsigned value; /* of several words for one value, the first is the usual one */
};

/* Which of a type's values one setting allows. */
struct value_range {
    uint64_t minimum;
    uint64_t maximum;
    const struct keyword *keywords; /* ends with a NULL word */
};

/* A value being read. */
struct value_input {
    const char *key;
    struct span text;
    struct source_location source;
    const struct value_range *range;
    const char *directory;    /* where relative paths start; NULL for the working directory */
    struct memory_pool *pool; /* owns whatever the field comes to point to */
    struct config_errors *errors;
};

struct value_type {
    const char *name; /* for the manual */
    bool may_be_empty;
    /* Sets the field or adds a fault. What it pointed to may be shared, and is left alone. */
    void (*parse)(const struct value_input *input, void *field);
    /* Appends text that parses to the same value. */
    void (*format)(const void *field, const struct value_range *range, struct buffer *out);
};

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

/* The rest is what the types share. */

/* Adds the fault `"TEXT" ...`, and returns false. */
bool value_refuse(const struct value_input *input, struct span text, const char *format, ...)
    PRINTF_LIKE(3);

/* The text up to any `;` or `#`. In a number or a keyword they can only begin a comment, so there
 * they need no space before them. */
struct span value_without_comment(struct span text);

bool value_is_unset(const struct value_input *input);

/* Whether `text` has only letters, digits and the bytes in `others`. */
bool value_has_only(struct span text, const char *others);

/* Whether `name` is fit for a node. Otherwise adds a fault. */
bool value_check_node_name(const struct value_input *input, struct span name);

/* Whether `text` could follow "Bearer " in a request. */
bool value_is_token(struct span text);

/* As span_take_item finds them. */
size_t value_count_items(struct span list);

/* Returns NULL for an item that it refuses. */
typedef char *item_parser(const struct value_input *input, struct span item);

/* Each reads a struct string_list. For the second, `unset` is the empty one. */
void value_parse_strings(const struct value_input *input, void *field, item_parser *parse_item);
void value_parse_optional_strings(const struct value_input *input, void *field,
                                  item_parser *parse_item);

/* The absolute form of `path`, or NULL. */
char *value_resolve_path(const struct value_input *input, struct span path);

void value_format_string(const void *field, const struct value_range *range, struct buffer *out);
void value_format_strings(const void *field, const struct value_range *range, struct buffer *out);
