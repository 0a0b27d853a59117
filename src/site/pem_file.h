/* Reading certificates and keys from the files that settings name. A file in another format is
 * refused with the command that converts it. */
#pragma once

#include "base/certificate.h"

/* Zeroed but for the options, it is ready. */
struct pem_file {
    /* Whether the file is for libcurl, which forgives no other encoding, indent or lost newline. */
    bool as_openssl_reads_it;
    /* NULL, or says after which certificate the others need not be decoded, which is slow. */
    bool (*is_enough)(const X509 *certificate);

    STACK_OF(X509) * certificates;
    struct key_list keys;
};

/* False unless the file has a certificate and no damaged one. Then appends a phrase that says why
 * to `problem`. Free the file either way. */
bool pem_file_read_certificates(struct pem_file *file, const char *path, struct buffer *problem);
void pem_file_free(struct pem_file *file);

struct certificate_problem {
    struct buffer text;
    bool is_in_key; /* the fault is in the key's own file */
};

/* `key_path` may be NULL, since keys are taken from both files. NULL unless they are fit to serve
 * with, and then the zeroed `problem` says why. */
struct certificate *pem_load_certificate(const char *path, const char *key_path,
                                         bool as_openssl_reads_it,
                                         struct certificate_problem *problem);
