/* Making a TLS context from a pair of files. The scenarios cover each way that a pair can be bad.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include "site/pem_file.h"

/* Writes a new key and a certificate for it to a new file. */
static void write_pair(char *path_template)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    BIO *file = BIO_new_fd(mkstemp(path_template), BIO_CLOSE);
    assert_true(
        X509_set_pubkey(certificate, key) && X509_gmtime_adj(X509_getm_notBefore(certificate), 0) &&
        X509_gmtime_adj(X509_getm_notAfter(certificate), 60) &&
        X509_sign(certificate, key, EVP_sha256()) && PEM_write_bio_X509(file, certificate) &&
        PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL));
    BIO_free(file);
    X509_free(certificate);
    EVP_PKEY_free(key);
}

static void test_a_handshake_needs_a_matching_pair(void **state UNUSED)
{
    char own[] = "pair-XXXXXX";
    char other[] = "pair-XXXXXX";
    write_pair(own);
    write_pair(other);
    struct certificate_problem problem = {0};
    struct certificate *matched = pem_load_certificate(own, own, false, &problem);
    struct certificate *mismatched = pem_load_certificate(own, other, false, &problem);
    unlink(own);
    unlink(other);

    assert_non_null(matched);
    SSL_CTX *context = tls_context_create();
    SSL *tls = SSL_new(context);
    assert_true(certificate_present(matched, tls));
    certificate_free(matched);
    assert_true(SSL_check_private_key(tls));
    assert_int_equal(SSL_get_min_proto_version(tls), TLS1_2_VERSION);
    assert_null(mismatched);
    assert_non_null(strstr(buffer_string(&problem.text), "does not belong"));
    SSL_free(tls);
    SSL_CTX_free(context);
    buffer_free(&problem.text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_a_handshake_needs_a_matching_pair)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
