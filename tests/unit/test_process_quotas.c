/* The default limits, which follow from the machine's memory. */
#include <sys/stat.h>

#include "base/machine_memory.h"
#include "proxy/process_quotas.h"
#include "support.h"
#include "test_config_support.h"

static struct quotas quotas_with(uint64_t memory, uint64_t ram, struct server_settings settings)
{
    return quotas_compute((struct process_limits){.descriptors = 1000000, .memory = memory},
                          &(struct config){.server = settings, .cache.ram = ram});
}

static void defaults_follow_the_memory_that_ram_leaves(void **state UNUSED)
{
    static const struct {
        const char *name;
        uint64_t memory, ram, client_memory; /* in megabytes */
        uint64_t fetches;
    } cases[] = {
        {"large", 65536, 32768, 16384, 65536},
        {"small", 4096, 1024, 1536, 10000},
        {"all taken", 4096, 4096, 512, 10000},
        {"less than ram", 512, 1024, 512, 10000},
    };
    EACH (row, cases) {
        struct quotas quotas =
            quotas_with(row->memory * MIB, row->ram * MIB, (struct server_settings){0});
        assert_for(row->name, quotas.client_memory == row->client_memory * MIB);
        assert_for(row->name, quotas.fetches == row->fetches);
    }
}

static void configured_limits_override_the_defaults(void **state UNUSED)
{
    struct quotas quotas = quotas_with(
        UINT64_C(1) << 40, MIB, (struct server_settings){.max_fetches = 5, .client_memory = MIB});
    assert_int_equal(quotas.fetches, 5);
    assert_int_equal(quotas.client_memory, MIB);
}

static uint64_t limit_for(const char *membership)
{
    write_file("cgroup", span_of(membership));
    return control_group_memory("cgroup", ".");
}

static void the_lowest_limit_above_a_control_group_counts(void **state UNUSED)
{
    static const char *const groups[] = {"slice", "slice/service", "memory"};
    EACH (group, groups)
        assert_int_equal(mkdir(*group, 0700), 0);
    write_file("slice/memory.max", SPAN("3000\n"));
    write_file("slice/service/memory.max", SPAN("max\n"));
    write_file("memory/memory.limit_in_bytes", SPAN("5000\n"));
    assert_int_equal(limit_for("0::/slice/service\n"), 3000);
    assert_int_equal(limit_for("5:cpu:/slice\n4:memory:/docker/unseen\n0::/\n"), 5000);
    assert_int_equal(limit_for("0::/other\n"), UINT64_MAX);
    assert_int_equal(limit_for(""), UINT64_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_follow_the_memory_that_ram_leaves),
        cmocka_unit_test(configured_limits_override_the_defaults),
        cmocka_unit_test(the_lowest_limit_above_a_control_group_counts),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
