/* Certificates that clients will refuse, and PEM files that libcurl will not be able to use. */
#include <openssl/x509v3.h>

#include "base/clock.h"
#include "site/pem_file.h"
#include "site/review/checks.h"

/* Automatic renewal should have happened by this long before expiry. */
#define EXPIRY_NOTICE (14 * DAY)

static int64_t instant_of(const ASN1_TIME *time)
{
    struct tm parts;
    return ASN1_TIME_to_tm(time, &parts) ? (int64_t)timegm(&parts) * SECOND : 0;
}

/* Returns NULL, or a verb that goes with `*when`. */
static const char *review_dates(const X509 *certificate, int64_t *when)
{
    int64_t now = clock_wall();
    *when = instant_of(X509_get0_notBefore(certificate));
    if (now < *when)
        return "is not valid until";
    *when = instant_of(X509_get0_notAfter(certificate));
    if (now > *when)
        return "expired on";
    return now > *when - EXPIRY_NOTICE ? "expires soon, on" : NULL;
}

/* As `the EC certificate of "CN=shop.example"`. */
static const char *describe(struct reviewer *reviewer, const X509 *certificate)
{
    char subject[256] = "/";
    X509_NAME_oneline(X509_get_subject_name(certificate), subject, sizeof subject);
    const EVP_PKEY *key = X509_get0_pubkey(certificate);
    const char *type = key ? EVP_PKEY_get0_type_name(key) : NULL;
    struct span name = span_of(subject);
    span_skip(&name, SPAN("/"));
    return errors_format(&reviewer->scratch, "the %s certificate of %s", type ? type : "unknown",
                         reviewer_quote(reviewer, name));
}

/* Returns NULL, or what is wrong. */
static const char *describe_dates(struct reviewer *reviewer, const X509 *certificate)
{
    int64_t when;
    const char *verb = review_dates(certificate, &when);
    char date[40];
    struct tm parts;
    if (!verb || !gmtime_r(&(time_t){when / SECOND}, &parts) ||
        !strftime(date, sizeof date, "%Y-%m-%d at %H:%M UTC", &parts))
        return NULL;
    return errors_format(&reviewer->scratch, "%s %s %s", describe(reviewer, certificate), verb,
                         date);
}

static void check_certificate(struct reviewer *reviewer, const struct entry *entry,
                              const struct certificate *certificate)
{
    for (int i = 0; i < sk_X509_num(certificate->all); i++) {
        X509 *each = sk_X509_value(certificate->all, i);
        if (certificate_sends(certificate, each))
            reviewer_warn_if(reviewer, entry, describe_dates(reviewer, each));
        else
            reviewer_warn(reviewer, entry->source, entry->key,
                          "%s is not used: its key is missing, or an earlier certificate has a key "
                          "of the same type",
                          describe(reviewer, each));
    }
}

static bool covers(X509 *leaf, const char *host)
{
    struct span name = span_of(host);
    char address[INET6_ADDRSTRLEN] = "";
    span_skip(&name, SPAN("["));
    struct span inside = span_cut(&(struct span){name.data, name.length}, ']');
    if (inside.length < sizeof address)
        memcpy(address, inside.data, inside.length);
    /* OpenSSL takes ".example.com" for any name below it. */
    span_skip(&name, SPAN("*"));
    return name.length == 0 || X509_check_ip_asc(leaf, address, 0) == 1 ||
           X509_check_host(leaf, name.data, name.length, 0, NULL) == 1;
}

static void check_names(struct reviewer *reviewer, const struct entry *entry,
                        const struct site *site, X509 *leaf)
{
    for (size_t i = 0; i < site->hosts.count; i++) {
        if (covers(leaf, site->hosts.items[i]))
            return;
    }
    reviewer_warn(reviewer, entry->source, entry->key,
                  "%s covers none of the hosts of the site %s, such as %s",
                  describe(reviewer, leaf), site->name, site->hosts.items[0]);
}

/* libcurl reads these files itself, when it first connects. Until then they harm nothing, so what
 * would be an error in tls_cert is a warning here. */

static bool is_current(const X509 *certificate)
{
    int64_t when;
    return !review_dates(certificate, &when);
}

/* Returns NULL, or what is wrong. A bundle may well have some authorities that have expired. */
static const char *review_authorities(struct reviewer *reviewer, const char *path)
{
    struct pem_file file = {.as_openssl_reads_it = true, .is_enough = is_current};
    struct buffer text = {0};
    const char *problem = NULL;
    if (!pem_file_read_certificates(&file, path, &text))
        problem = errors_phrase(&reviewer->scratch, &text);
    else if (!is_current(sk_X509_value(file.certificates, sk_X509_num(file.certificates) - 1)))
        problem = describe_dates(reviewer, sk_X509_value(file.certificates, 0));
    pem_file_free(&file);
    return problem;
}

/* A bundle takes milliseconds to read, and every site may name the same one. */
static void check_authorities(struct reviewer *reviewer, const struct entry *entry,
                              const char *path)
{
    if (!path || !reviewer_is_first(reviewer, entry, NULL))
        return;
    struct memory_pool *pool = &reviewer->scratch.pool;
    const char **problem = name_table_find(&reviewer->bundles, span_of(path));
    if (!problem && (problem = memory_pool_allocate(pool, 1, sizeof *problem))) {
        *problem = review_authorities(reviewer, path);
        name_table_add(&reviewer->bundles, pool, span_of(path), problem);
    }
    reviewer_warn_if(reviewer, entry, problem ? *problem : NULL);
}

static void check_etcd_certificate(struct reviewer *reviewer, const struct section *cluster)
{
    const struct etcd_settings *etcd = &reviewer->config->cluster.etcd;
    const struct entry *entry = section_find_entry(cluster, "etcd_cert");
    struct certificate_problem problem = {0};
    struct certificate *certificate = pem_load_certificate(etcd->cert, etcd->key, true, &problem);
    if (certificate)
        check_certificate(reviewer, entry, certificate);
    else
        reviewer_warn_if(reviewer,
                         problem.is_in_key ? section_find_entry(cluster, "etcd_key") : entry,
                         errors_phrase(&reviewer->scratch, &problem.text));
    certificate_free(certificate);
}

void check_site_certificates(struct reviewer *reviewer, const struct site *site)
{
    const struct certificate *certificate = site->tls.certificate;
    if (!certificate && !site->origin.ca && !site->parent_ca)
        return;
    struct sections sections = sections_of_site(reviewer, site, "");
    check_authorities(reviewer, sections_find(&sections, "origin_ca"), site->origin.ca);
    check_authorities(reviewer, sections_find(&sections, "parent_ca"), site->parent_ca);
    const struct entry *entry = sections_find(&sections, "tls_cert");
    if (certificate && reviewer_is_first(reviewer, entry, certificate))
        check_certificate(reviewer, entry, certificate);
    for (size_t i = 0; certificate && i < certificate->leaf_count; i++)
        check_names(reviewer, entry, site, certificate->leaves[i].certificate);
}

void check_node_certificates(struct reviewer *reviewer)
{
    const struct config *config = reviewer->config;
    const struct section *cluster = layers_section(reviewer->layers, "cluster", "", "");
    if (config->admin.certificate)
        check_certificate(reviewer, layers_find(reviewer->layers, "admin", "", "", "tls_cert"),
                          config->admin.certificate);
    check_authorities(reviewer, section_find_entry(cluster, "ca"), config->cluster.ca);
    check_authorities(reviewer, section_find_entry(cluster, "etcd_ca"), config->cluster.etcd.ca);
    if (config->cluster.etcd.cert)
        check_etcd_certificate(reviewer, cluster);
}
