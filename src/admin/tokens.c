#include "admin/tokens.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/file.h"
#include "base/hash.h"
#include "site/ini/text_file.h"
#include "site/values/types.h"

#define RANDOM_WORDS 4

int token_file_write(const char *path, struct span contents)
{
    struct buffer draft = {0};
    buffer_printf(&draft, "%s.XXXXXX", path);
    errno = ENOMEM;
    int file = buffer_string(&draft) ? mkostemp(draft.data, O_CLOEXEC) : -1;
    if (file >= 0 && (flock(file, LOCK_EX) != 0 || file_write_all(file, contents) != 0 ||
                      fsync(file) != 0 || rename(draft.data, path) != 0)) {
        int error = errno;
        unlink(draft.data);
        close(file);
        file = -1;
        errno = error;
    }
    buffer_free(&draft);
    return file;
}

static bool generate(const char *path, struct buffer *token, struct buffer *error_text)
{
    for (int i = 0; i < RANDOM_WORDS; i++)
        buffer_printf(token, "%016" PRIx64, random_number());
    buffer_append_char(token, '\n');
    int file = token->failed ? -1 : token_file_write(path, buffer_span(token));
    if (file < 0) {
        buffer_printf(error_text, "cannot write %s: %s\n", path, strerror(errno));
        return false;
    }
    close(file);
    token->length--;
    return true;
}

static bool read_back(const char *path, struct buffer *token, struct buffer *error_text)
{
    struct config_errors errors = {0};
    struct buffer text = {0};
    if (text_file_read(path, &text, &errors)) {
        struct span rest = buffer_span(&text);
        struct span line = span_trim(text_next_line(&rest));
        if (!value_is_token(line))
            errors_add(&errors, (struct source_location){path, 0}, NULL,
                       "it does not hold a token; remove it to have a new one made");
        buffer_append(token, line);
    }
    bool read = !errors_any(&errors);
    errors_report(&errors, error_text);
    errors_free(&errors);
    buffer_free(&text);
    return read;
}

bool token_load_generated(const char *folder, struct buffer *token, struct buffer *error_text)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/" TOKEN_FILE, folder);
    bool loaded = false;
    if (buffer_string(&path))
        loaded = access(path.data, F_OK) == 0 ? read_back(path.data, token, error_text)
                                              : generate(path.data, token, error_text);
    buffer_free(&path);
    return loaded && buffer_string(token);
}

bool token_matches(struct span presented, const char *secret)
{
    return secret && presented.length == strlen(secret) &&
           CRYPTO_memcmp(presented.data, secret, presented.length) == 0;
}
