#include "site/pem_file.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <unistd.h>

#include "base/file.h"
#include "site/ini/text_file.h"

#define FILE_LIMIT (16 * MIB)

/* What a file holds that cannot be used as it is. */
struct format {
    const char *description;
    const char *command; /* of openssl, which converts it; or NULL */
    const char *remark;
};

static const struct format der_certificate = {"is in DER", "x509 -inform der", ""};
static const struct format der_key = {"is in DER", "pkey -inform der", ""};
static const struct format der_pkcs7 = {"is in PKCS#7", "pkcs7 -inform der -print_certs", ""};
static const struct format pem_pkcs7 = {"is in PKCS#7", "pkcs7 -print_certs", ""};
static const struct format pkcs12 = {"is in PKCS#12", "pkcs12 -nodes",
                                     " (an old one also needs -legacy)"};
static const struct format locked_key = {"holds a key that needs a passphrase", "pkey", ""};
static const struct format damaged_key = {"holds a key that is damaged, or not for TLS", NULL, ""};
static const struct format request = {"holds a request for a certificate, and not the certificate",
                                      NULL, ""};
static const struct format untidy = {
    "must be saved as plain ASCII, with each BEGIN and END at the start of a line", NULL, ""};

/* What was found instead of certificates and instead of keys, or NULL. */
struct findings {
    const struct format *for_certificates;
    const struct format *for_keys;
    bool is_damaged;
};

static void append_for_shell(struct buffer *out, const char *path, const char *suffix)
{
    buffer_append_char(out, '\'');
    for (const char *c = path; *c; c++)
        buffer_append(out, *c == '\'' ? SPAN("'\\''") : (struct span){c, 1});
    buffer_printf(out, "%s'", suffix);
}

static void explain(const struct format *format, const char *path, struct buffer *problem)
{
    buffer_printf(problem, "%s %s", path, format->description);
    if (!format->command)
        return;
    buffer_printf(problem, "; to make a PEM file that can be used%s, run: openssl %s -in ",
                  format->remark, format->command);
    append_for_shell(problem, path, "");
    buffer_append(problem, SPAN(" -out "));
    append_for_shell(problem, path, ".pem");
}

static bool decodes_as(struct span bytes, const ASN1_ITEM *type)
{
    const unsigned char *cursor = (const unsigned char *)bytes.data;
    ASN1_VALUE *value = ASN1_item_d2i(NULL, &cursor, (long)bytes.length, type);
    bool decoded = value != NULL;
    ASN1_item_free(value, type);
    return decoded;
}

static struct findings identify_binary(struct span bytes)
{
    if (decodes_as(bytes, ASN1_ITEM_rptr(PKCS12)))
        return (struct findings){&pkcs12, &pkcs12, false};
    if (decodes_as(bytes, ASN1_ITEM_rptr(X509)))
        return (struct findings){.for_certificates = &der_certificate};
    if (decodes_as(bytes, ASN1_ITEM_rptr(PKCS7)))
        return (struct findings){.for_certificates = &der_pkcs7};
    const unsigned char *cursor = (const unsigned char *)bytes.data;
    EVP_PKEY *key = d2i_AutoPrivateKey(NULL, &cursor, (long)bytes.length);
    bool is_key = key || decodes_as(bytes, ASN1_ITEM_rptr(X509_SIG)); /* as an encrypted one is */
    EVP_PKEY_free(key);
    return (struct findings){.for_keys = is_key ? &der_key : NULL};
}

/* OpenSSL passes over a block whose first line is not exactly as it expects, which happens when
 * files are joined with cat, pasted with an indent or saved by a Windows editor. */
static void tidy(struct span bytes, struct buffer *out)
{
    const struct span joint = SPAN("----------BEGIN");
    struct buffer text = {0};
    const char *encoding;
    buffer_append(&text, bytes);
    text_decode(&text, &encoding);
    for (struct span rest = buffer_span(&text); rest.data;) {
        struct span line = span_trim(text_next_line(&rest));
        const char *found = memmem(line.data, line.length, joint.data, joint.length);
        size_t end = found ? (size_t)(found - line.data) + strlen("-----") : line.length;
        if (found) {
            buffer_printf(out, "%.*s\n", (int)end, line.data);
            line = span_after(line, end);
        }
        buffer_append(out, line);
        buffer_append_char(out, '\n');
    }
    out->failed |= text.failed;
    OPENSSL_cleanse(text.data, text.length);
    buffer_free(&text);
}

static bool has_enough(const struct pem_file *file)
{
    int count = sk_X509_num(file->certificates);
    return file->is_enough && count > 0 &&
           file->is_enough(sk_X509_value(file->certificates, count - 1));
}

static bool is_certificate(struct span kind)
{
    if (!span_skip(&kind, SPAN("X509 ")))
        span_skip(&kind, SPAN("TRUSTED "));
    return span_equal(kind, SPAN("CERTIFICATE"));
}

static void take_certificate(struct pem_file *file, struct span bytes, struct findings *findings)
{
    if (has_enough(file))
        return;
    const unsigned char *cursor = (const unsigned char *)bytes.data;
    X509 *certificate = d2i_X509(NULL, &cursor, (long)bytes.length);
    if (!certificate || !sk_X509_push(file->certificates, certificate)) {
        findings->is_damaged = true;
        X509_free(certificate);
    }
}

/* OpenSSL is given the whole block, since a provider, as for a TPM, may have a kind of its own. */
static bool take_key(struct pem_file *file, struct span block)
{
    bool has_room = file->keys.count < COUNT_OF(file->keys.items);
    BIO *input = has_room ? BIO_new_mem_buf(block.data, (int)block.length) : NULL;
    char passphrase[] = ""; /* or it would ask on the terminal */
    EVP_PKEY *key = input ? PEM_read_bio_PrivateKey(input, NULL, NULL, passphrase) : NULL;
    BIO_free(input);
    if (key)
        file->keys.items[file->keys.count++] = key;
    return key != NULL;
}

static struct findings read_blocks(struct pem_file *file, struct span text)
{
    struct findings findings = {0};
    BIO *input = BIO_new_mem_buf(text.data, (int)text.length);
    char *name, *header;
    unsigned char *data;
    for (long length; input && PEM_read_bio(input, &name, &header, &data, &length);) {
        struct span kind = span_of(name);
        struct span block = span_first(text, text.length - BIO_ctrl_pending(input));
        text = span_after(text, block.length);
        if (is_certificate(kind))
            take_certificate(file, (struct span){(const char *)data, (size_t)length}, &findings);
        else if (strstr(name, "ENCRYPTED") || strstr(header, "ENCRYPTED"))
            findings.for_keys = &locked_key;
        else if (span_matches_glob(kind, SPAN("*CERTIFICATE REQUEST")))
            findings.for_certificates = &request;
        else if (span_equal(kind, SPAN("PKCS7")))
            findings.for_certificates = &pem_pkcs7;
        else if (!take_key(file, block) && span_matches_glob(kind, SPAN("*PRIVATE KEY")))
            findings.for_keys = &damaged_key;
        OPENSSL_free(name);
        OPENSSL_free(header);
        OPENSSL_clear_free(data, (size_t)length);
    }
    findings.is_damaged |= ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE;
    BIO_free(input);
    return findings;
}

static bool is_empty(const struct pem_file *file)
{
    return sk_X509_num(file->certificates) <= 0 && file->keys.count == 0;
}

static struct findings read_bytes(struct pem_file *file, struct span bytes, struct span tidied)
{
    struct findings findings = read_blocks(file, file->as_openssl_reads_it ? bytes : tidied);
    if (findings.for_certificates || findings.for_keys)
        return findings;
    if (file->as_openssl_reads_it && (findings.is_damaged || is_empty(file))) {
        struct findings forgiving = read_blocks(file, tidied);
        if (!forgiving.is_damaged && !is_empty(file))
            return (struct findings){&untidy, &untidy, true};
    }
    return findings.is_damaged || !is_empty(file) ? findings : identify_binary(bytes);
}

/* Returns whether the file could be read at all. */
static bool read_file(struct pem_file *file, const char *path, struct findings *findings,
                      struct buffer *problem)
{
    const char *cause = NULL;
    struct buffer bytes = {0};
    struct buffer tidied = {0};
    int descriptor = text_file_open(path, &cause);
    if (descriptor >= 0) {
        int error = file_read_up_to(descriptor, FILE_LIMIT, &bytes);
        cause = error != 0 ? strerror(error) : NULL;
        close(descriptor);
    }
    tidy(buffer_span(&bytes), &tidied);
    if (tidied.failed || !(file->certificates = sk_X509_new_null()))
        cause = "out of memory";
    if (cause)
        buffer_printf(problem, "%s cannot be read: %s", path, cause);
    else
        *findings = read_bytes(file, buffer_span(&bytes), buffer_span(&tidied));
    ERR_clear_error();
    OPENSSL_cleanse(bytes.data, bytes.length);
    OPENSSL_cleanse(tidied.data, tidied.length);
    buffer_free(&bytes);
    buffer_free(&tidied);
    return !cause;
}

static bool check_certificates(const struct pem_file *file, const struct findings *findings,
                               const char *path, struct buffer *problem)
{
    if (!findings->is_damaged && sk_X509_num(file->certificates) > 0)
        return true;
    if (findings->for_certificates)
        explain(findings->for_certificates, path, problem);
    else if (findings->is_damaged)
        buffer_printf(problem, "%s holds a damaged certificate or key", path);
    else
        buffer_printf(problem, "%s holds no PEM certificate%s", path,
                      file->keys.count > 0 ? ", but only a key" : "");
    return false;
}

bool pem_file_read_certificates(struct pem_file *file, const char *path, struct buffer *problem)
{
    struct findings findings = {0};
    return read_file(file, path, &findings, problem) &&
           check_certificates(file, &findings, path, problem);
}

void pem_file_free(struct pem_file *file)
{
    sk_X509_pop_free(file->certificates, X509_free);
    for (size_t i = 0; i < file->keys.count; i++)
        EVP_PKEY_free(file->keys.items[i]);
}

/* Pairs. */

static bool check_keys(const struct pem_file *file, const struct findings *findings,
                       const char *path, struct buffer *problem)
{
    if (file->keys.count > 0 && findings->for_keys != &untidy)
        return true;
    if (findings->for_keys || findings->is_damaged)
        explain(findings->for_keys ? findings->for_keys : &damaged_key, path, problem);
    else
        buffer_printf(problem, "%s holds no PEM private key", path);
    return false;
}

static bool has_key_for_any(const struct key_list *keys, STACK_OF(X509) * certificates)
{
    bool found = false;
    for (int i = 0; i < sk_X509_num(certificates); i++) {
        for (size_t k = 0; k < keys->count; k++)
            found |= X509_check_private_key(sk_X509_value(certificates, i), keys->items[k]);
    }
    ERR_clear_error();
    return found;
}

/* Adds the keys from a separate file to `file`. Returns false with no message if none of them fits
 * a certificate; the caller reports that. */
static bool add_keys(struct pem_file *file, const char *path, struct buffer *problem)
{
    struct pem_file keys = {.as_openssl_reads_it = file->as_openssl_reads_it};
    struct findings findings = {0};
    bool found = read_file(&keys, path, &findings, problem) &&
                 check_keys(&keys, &findings, path, problem) &&
                 has_key_for_any(&keys.keys, file->certificates);
    while (keys.keys.count > 0 && file->keys.count < COUNT_OF(file->keys.items))
        file->keys.items[file->keys.count++] = keys.keys.items[--keys.keys.count];
    pem_file_free(&keys);
    return found;
}

static struct certificate *load(struct pem_file *file, const char *path, const char *key_path,
                                struct certificate_problem *problem)
{
    struct findings findings = {0};
    if (!read_file(file, path, &findings, &problem->text) ||
        !check_certificates(file, &findings, path, &problem->text))
        return NULL;
    problem->is_in_key = key_path != NULL;
    bool has_keys = key_path ? add_keys(file, key_path, &problem->text)
                             : check_keys(file, &findings, path, &problem->text);
    const char *cause = NULL;
    struct certificate *certificate =
        has_keys ? certificate_create(file->certificates, &file->keys, &cause) : NULL;
    if (cause) {
        problem->is_in_key = false;
        buffer_printf(&problem->text, "%s cannot be used: %s", path, cause);
    } else if (!certificate && problem->text.length == 0) {
        buffer_printf(&problem->text, "the key in %s does not belong to the certificate in %s",
                      key_path ? key_path : path, path);
    }
    return certificate;
}

struct certificate *pem_load_certificate(const char *path, const char *key_path,
                                         bool as_openssl_reads_it,
                                         struct certificate_problem *problem)
{
    struct pem_file file = {.as_openssl_reads_it = as_openssl_reads_it};
    struct certificate *certificate = load(&file, path, key_path, problem);
    pem_file_free(&file);
    if (certificate || as_openssl_reads_it)
        return certificate;
    /* Tidying may have turned text that OpenSSL skips, such as a comment, into a block. So try the
     * file as it is. */
    struct certificate_problem ignored = {0};
    file = (struct pem_file){.as_openssl_reads_it = true};
    certificate = load(&file, path, key_path, &ignored);
    pem_file_free(&file);
    buffer_free(&ignored.text);
    if (certificate)
        buffer_free(&problem->text);
    return certificate;
}
