/* Reading certificates and keys from the files that settings name. A file in another format is
 * refused with the command that converts it. */
#pragma once

#include "base/certificate.h"

/* Zero it, and then set the two options if they are wanted. */
struct pem_file {
    /* Set for a file that libcurl will read, which tolerates no other encoding, indent or missing
     * newline. */
    bool as_openssl_reads_it;
    /* Optional. Returns true for a certificate after which the others need not be decoded, which is
     * slow. */
    bool (*is_enough)(const X509 *certificate);

    STACK_OF(X509) * certificates;
    struct key_list keys;
};

/* Returns false, after appending the reason to `problem`, if the file has no certificate or a
 * damaged one. Free the file either way. */
bool pem_file_read_certificates(struct pem_file *file, const char *path, struct buffer *problem);
void pem_file_free(struct pem_file *file);

struct certificate_problem {
    struct buffer text;
    bool is_in_key; /* the problem is in the key's own file */
};

/* `key_path` may be NULL, since keys are taken from both files. Returns NULL if the pair cannot be
 * served, and says why in `problem`, which starts zeroed. */
struct certificate *pem_load_certificate(const char *path, const char *key_path,
                                         bool as_openssl_reads_it,
                                         struct certificate_problem *problem);
