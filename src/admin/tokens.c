#include "admin/tokens.h"

#include <errno.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <unistd.h>

#include "admin/private_file.h"
#include "base/hash.h"
#include "site/ini/text_file.h"
#include "site/values/value.h"

#define RANDOM_WORDS 4

static bool generate(const char *path, struct buffer *token, struct buffer *errors)
{
    for (int i = 0; i < RANDOM_WORDS; i++)
        buffer_printf(token, "%016" PRIx64, random_number());
    buffer_append_char(token, '\n');
    int file = token->failed ? -1 : private_file_write(path, buffer_span(token));
    if (file < 0) {
        buffer_printf(errors, "cannot write %s: %s\n", path, strerror(errno));
        return false;
    }
    close(file);
    token->length--;
    return true;
}

static bool read_back(const char *path, struct buffer *token, struct buffer *errors)
{
    struct faults faults = {0};
    struct buffer text = {0};
    if (text_file_read(path, &text, &faults)) {
        struct span rest = buffer_span(&text);
        struct span line = span_trim(text_next_line(&rest));
        if (!value_is_token(line))
            faults_add(&faults, (struct source){path, 0}, NULL,
                       "it does not hold a token; remove it to have a new one made");
        buffer_append(token, line);
    }
    bool read = !faults_any(&faults);
    faults_report(&faults, errors);
    faults_free(&faults);
    buffer_free(&text);
    return read;
}

bool token_load_generated(const char *folder, struct buffer *token, struct buffer *errors)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/" TOKEN_FILE, folder);
    bool loaded = false;
    if (buffer_string(&path))
        loaded = access(path.data, F_OK) == 0 ? read_back(path.data, token, errors)
                                              : generate(path.data, token, errors);
    buffer_free(&path);
    return loaded && buffer_string(token);
}

struct span token_of_field(const char *authorization)
{
    struct span value = span_of(authorization ? authorization : "");
    return span_skip_nocase(&value, SPAN("Bearer ")) ? span_trim(value) : SPAN("");
}

bool token_matches(struct span presented, const char *secret)
{
    return secret && presented.length == strlen(secret) &&
           CRYPTO_memcmp(presented.data, secret, presented.length) == 0;
}

bool token_is_of_any_site(struct span presented, const struct config *config)
{
    bool found = false;
    for (size_t i = 0; i < config->site_count; i++)
        found |= token_matches(presented, config->sites[i].token);
    return found;
}
