#include "control/report.h"

#include <criterion/criterion.h>

static struct disk_status disks[] = {
    {.path = "/srv/d0", .total_bytes = GIB, .mirror = true, .rebuild_bytes_read = 5 * MIB},
    {.path = "/srv/\"odd\"\n\xff", .state = DISK_STATUS_MISSING, .domain = "attic"},
};

static struct damaged_range damaged[] = {
    {"/a", 0, 4096, NULL}, {"/a", 8192, 1, NULL}, {"/\033[2J", 7, 9, NULL}};

static struct pool_status status = {
    .id = "00ff",
    .state = POOL_REBUILDING,
    .tolerates = 1,
    .shape = {MENDCODE_COUPLED, 4, 2, 4, 32 * MIB},
    .rows = 32,
    .advice = "plug it in",
    .jobs[JOB_REBUILD] = {.state = JOB_RUNNING,
                          .bytes_total = 400 * MIB,
                          .bytes_done = 100 * MIB,
                          .bytes_read = 260 * MIB,
                          .bytes_bound = 250 * MIB,
                          .bytes_reed_solomon = 400 * MIB,
                          .elapsed_ms = 25000},
    .disks = disks,
    .disk_count = COUNT_OF(disks),
    .damage = {.ranges = damaged, .count = COUNT_OF(damaged)},
};

static char printed[32768];

static void print(void (*printer)(FILE *, const json_t *))
{
    json_t *report = report_make(&status, 42, "");
    FILE *out = fmemopen(printed, sizeof(printed), "w");

    cr_assert(report && out);
    printer(out, report);
    fclose(out);
    json_decref(report);
}

static void print_plain(FILE *out, const json_t *report)
{
    report_print_text(out, report, false);
}

static void expect_printed(const char *text)
{
    cr_assert(strstr(printed, text), "'%s' is not in:\n%s", text, printed);
}

Test(report, has_the_keys_that_scripts_use)
{
    json_t *report = report_make(&status, 42, "");
    json_int_t rebuilt = 0;
    const char *strings[6];
    json_error_t error;
    int numbers[3];

    int rc = json_unpack_ex(
        report, &error, 0,
        "{s:s, s:i, s:i, s:{s:s, s:i}, s:[{}, {s:s, s:s}], s:{s:I}, s:[s,s!], s:n}", "state",
        &strings[0], "tolerates", &numbers[0], "pid", &numbers[1], "code", "name", &strings[1],
        "rows", &numbers[2], "disks", "path", &strings[2], "state", &strings[3], "rebuild",
        "bytes_rebuilt", &rebuilt, "damaged_files", &strings[4], &strings[5], "last_error");
    cr_assert_eq(rc, 0, "%s", error.text);
    cr_assert_str_eq(strings[0], "rebuilding");
    cr_assert(numbers[0] == 1 && numbers[1] == 42 && numbers[2] == 32 && rebuilt == 100 * MIB);
    cr_assert_str_eq(strings[1], "coupled");
    cr_assert_str_eq(strings[2], "/srv/\"odd\"\\x0a\\xff");
    cr_assert_str_eq(strings[3], "missing");
    cr_assert_str_eq(strings[4], "/a");
    cr_assert_str_eq(strings[5], "/\\x1b[2J");
    cr_assert_eq(json_array_size(json_object_get(report, "damaged_ranges")), 3);
    json_decref(report);
}

Test(report, shows_a_running_job_and_lets_no_name_reach_the_terminal)
{
    print(print_plain);
    expect_printed("state: rebuilding\n");
    expect_printed("action: plug it in\n");
    expect_printed("the loss of 1 more disk, or of 0 domains\n");
    expect_printed("[#####---------------] 25% of 400.0 MiB, 4.0 MiB/s, 0:01:15 left\n");
    expect_printed("2 files cannot be read");
    cr_assert_null(strpbrk(printed, "\033\xff"));
}

Test(report, sums_up_a_rebuild)
{
    print(report_print_rebuild);
    expect_printed("read 260.0 MiB: 2.60x (bound 2.50x, Reed-Solomon 4.00x)\n");
    expect_printed("5.0 MiB  read from /srv/d0\n");
}

Test(report, quotes_the_labels_of_metrics)
{
    print(report_print_metrics);
    expect_printed("\nmendfs_state{pool=\"00ff\",state=\"rebuilding\"} 1\n");
    expect_printed("\nmendfs_state{pool=\"00ff\",state=\"healthy\"} 0\n");
    expect_printed("disk=\"/srv/\\\"odd\\\"\\\\x0a\\\\xff\",state=\"missing\"} 1\n");
    expect_printed("\nmendfs_damaged_files{pool=\"00ff\"} 2\n");
    expect_printed("\nmendfs_job_done_bytes{pool=\"00ff\",kind=\"rebuild\"} 104857600\n");
}
