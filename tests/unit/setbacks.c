/* Steps that fail halfway, and what must hold when the pool carries on. */
#include "fixture.h"
#include "members/monitor.h"
#include "members/quorum.h"
#include "meta/sql.h"
#include "mirror/journal.h"
#include "mirror/resilver.h"
#include "mirror/verify.h"
#include "stripe/redundancy.h"

TestSuite(setbacks, .fini = stop, .timeout = TEST_SECONDS);

/* Two of its disks are enough to read it, but it takes three to write. */
#define FOUR_DISKS ((struct layout){.data = 2, .parity = 2, .disks = 4})

static bool writes_to(const struct call *call, const char *pattern)
{
    return call->kind == CALL_WRITE && fnmatch(pattern, call->path, 0) == 0;
}

/* What a waiter would learn if it ran the moment that its operation ended. */
static struct {
    bool waiting;
    bool woken;
    int quorum;
} waiter;

__typeof__(latch_set) __real_latch_set, __wrap_latch_set;

void __wrap_latch_set(struct latch *latch)
{
    __real_latch_set(latch);
    if (waiter.waiting && !waiter.woken) {
        waiter.woken = true;
        struct held_locks held = locks_suspend();
        waiter.quorum = quorum_check(rig.pool->roster);
        locks_resume(&held);
    }
}

/* As the monitor does from its own thread when a disk hangs. */
static int fail_disk_during_its_label(void *disk, const struct call *call)
{
    if (writes_to(call, "*/d1/pool/label*") && !waiter.waiting) {
        waiter.waiting = true;
        disk_set_offline(disk, DISK_FAILED, "no answer");
    }
    return 0;
}

Test(setbacks, a_disk_has_no_vote_once_its_label_write_has_failed)
{
    start(FOUR_DISKS);
    struct roster *roster = rig.pool->roster;

    disks_unplug(DISK(0));
    monitor_refresh(roster);
    MUST(quorum_check(roster) == 0);
    memfs_set_hook(fail_disk_during_its_label, roster_disk_at(roster, disk_path(1)));
    cr_expect_eq(quorum_publish(roster, quorum_edit(roster)), -EROFS);
    cr_assert(waiter.woken);
    cr_expect_eq(waiter.quorum, -EROFS);
}

/* Opens the pool with too few disks to write, and then brings the others back. */
static void open_for_a_late_start(void)
{
    disks_unplug(DISK(0) | DISK(1));
    MUST(rig_open(&rig) == 0 && !rig.pool->started);
    disks_plug(ALL_DISKS);
    monitor_refresh(rig.pool->roster);
}

static int refuse_first_commit(void *context, const struct call *call)
{
    (void)context;
    return rig.pool->store->started && writes_to(call, "*/meta.log") ? -ENOSPC : 0;
}

Test(setbacks, writes_taken_after_a_half_failed_start_are_committed_at_close)
{
    start_filled(FOUR_DISKS);
    MUST(rig_close(&rig));
    open_for_a_late_start();
    memfs_set_hook(refuse_first_commit, NULL);
    MUST(pool_start_writing(rig.pool) == -ENOSPC);
    memfs_set_hook(NULL, NULL);
    monitor_refresh(rig.pool->roster);

    MUST(rig_write(&rig, "late", 0, 1000) == 0 && !rig.pool->started);
    reopen();
    MUST(rig_is_intact(&rig));
}

static int refuse_labels_after_record(void *context, const struct call *call)
{
    bool *recorded = context;

    *recorded |= writes_to(call, "*/meta.log");
    return *recorded && writes_to(call, "*/d[01]/pool/label*") ? -EIO : 0;
}

Test(setbacks, a_second_try_at_starting_accepts_the_pages_that_the_first_wrote)
{
    struct mirror_faults faults = {0};
    bool recorded = false;

    start_filled(FOUR_DISKS);
    /* A crash leaves pages in the log, which each try writes again. */
    rig.options.log_size = MIB;
    reopen();
    MUST(rig_write(&rig, "last", 0, 100) == 0 && rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    open_for_a_late_start();
    MUST(pager_logged(rig.pool->mirrors->pager)->count > 1);
    memfs_set_hook(refuse_labels_after_record, &recorded);
    MUST(pool_start_writing(rig.pool) < 0 && recorded);
    memfs_set_hook(NULL, NULL);
    monitor_refresh(rig.pool->roster);

    MUST(pool_start_writing(rig.pool) == 0);
    verify_mirrors(rig.pool->mirrors, &faults);
    cr_expect_eq(faults.lost, 0);
    MUST(rig_is_intact(&rig));
}

static int refuse_labels(void *disks, const struct call *call)
{
    return writes_to(call, "*/label*") && (*(unsigned *)disks & DISK(disk_of(call->path))) ? -EIO
                                                                                           : 0;
}

static unsigned listed_mirrors(void)
{
    struct roster_view view;
    unsigned disks = 0;

    roster_view(rig.pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        disks |= view.members[i].mirror ? DISK(disk_of(view.members[i].disk->path)) : 0;
    return disks;
}

Test(setbacks, a_mirror_dropped_by_a_label_that_missed_its_quorum_is_listed_again)
{
    start_filled(SIX_DISKS);
    unsigned mirrors = listed_mirrors();
    unsigned dropped = DISK(__builtin_ctz(mirrors));
    unsigned others = ALL_DISKS & ~mirrors;

    disks_unplug(dropped);
    monitor_refresh(rig.pool->roster);
    memfs_set_hook(refuse_labels, &others);
    MUST(rig_write(&rig, "small", 0, 10) == 0 && rig_sync(&rig) < 0);
    MUST(quorum_check(rig.pool->roster) < 0 && listed_mirrors() == (mirrors & ~dropped));

    /* Before the next commit, since that would put the label right too. */
    memfs_set_hook(NULL, NULL);
    disks_plug(dropped);
    monitor_refresh(rig.pool->roster);
    pool_take_stock(rig.pool);
    cr_expect_eq(listed_mirrors(), mirrors);
    MUST(rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives_any(&rig));
}

Test(setbacks, a_query_that_fails_in_the_census_does_not_fail_the_next_change)
{
    /* With all its chunks on no disk, the census must ask whether it is known to be damaged. */
    struct stripe_row lost = {.id = 1, .data = 4, .parity = 2};

    start_filled(SIX_DISKS);
    struct meta *meta = rig.pool->meta;

    meta_lock(meta);
    sql_change(meta, "ALTER TABLE damage RENAME TO hidden", NULL, 0);
    int hidden = meta_end(meta, 0);
    (void)stripe_has_damage(meta, lost.id);
    int asked = meta_end(meta, 0);

    redundancy_note(rig.pool->shelf, &lost);
    sql_change(meta, "ALTER TABLE hidden RENAME TO damage", NULL, 0);
    int next = meta_end_and_unlock(meta, 0);

    MUST(hidden == 0 && asked == -EIO);
    cr_expect(redundancy_read(rig.pool->shelf).is_cut_off);
    cr_expect_eq(next, 0);
}

static int fail_log_reads(void *left, const struct call *call)
{
    return call->kind == CALL_READ && fnmatch("*/d1/pool/meta.log", call->path, 0) == 0 &&
                   --*(int *)left >= 0
               ? -EIO
               : 0;
}

static void read_past_a_rotten_mirror(int errors)
{
    start_filled((struct layout){.data = 2, .parity = 1, .disks = 3});
    MUST(rig_close(&rig) && disks_having("meta.db") == (DISK(0) | DISK(1)));
    for (unsigned page = 2; memfs_rot(disk_file(0, "meta.db").text, page_position(page) + 2000);
         page++)
        ;
    memfs_set_hook(fail_log_reads, &errors);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    memfs_set_hook(NULL, NULL);
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives_any(&rig));
}

Test(setbacks, an_error_that_passes_does_not_cost_the_only_good_mirror)
{
    read_past_a_rotten_mirror(1);
}

Test(setbacks, a_mirror_whose_log_is_unreadable_still_gives_its_pages)
{
    read_past_a_rotten_mirror(1000);
}

Test(setbacks, a_pool_of_format_1_migrates_on_full_disks)
{
    MUST(rig_create(&rig, SIX_DISKS, 1) && disks_load_released("closed"));
    for (unsigned disk = 0; disk < 6; disk++)
        memfs_use_up(disk_path(disk));
    rig.options.log_size = 4 * MIB;
    MUST(rig_open(&rig) == 0);
    MUST(fs_unlink(pool_fs(rig.pool), FS_ROOT, "big") == 0 && fs_sync(pool_fs(rig.pool)) == 0);
    cr_expect_eq(status_now()->format, 2);
    cr_expect_eq(status_now()->mirrors, 3);
}

static int refuse_room(void *context, const struct call *call)
{
    (void)context;
    return writes_to(call, "*/meta.*") ? -ENOSPC : 0;
}

Test(setbacks, a_suspect_mirror_that_cannot_be_written_is_not_verified_for_ever)
{
    start_filled(SIX_DISKS);
    reopen();
    journal_compact(rig.pool->mirrors);
    mirror_suspect(rig.pool->mirrors, &rig.pool->mirrors->list[0]);
    memfs_set_hook(refuse_room, NULL);
    unsigned steps = 0;
    while (steps < 100 && resilver_step(rig.pool->resilver))
        steps++;
    cr_expect_lt(steps, 100);
    memfs_set_hook(NULL, NULL);
    MUST(rig_heal(&rig));
}

static int refuse_log_writes(void *context, const struct call *call)
{
    return call->kind == CALL_WRITE && strcmp(call->path, context) == 0 ? -ENOSPC : 0;
}

Test(setbacks, a_full_mirror_is_not_dropped_for_one_whose_disk_has_just_gone)
{
    start_filled((struct layout){.data = 2, .parity = 1, .disks = 3});
    unsigned mirrors = disks_having("meta.db");
    unsigned gone = mirrors & -mirrors;
    struct rig_path log = disk_file((unsigned)__builtin_ctz(mirrors & ~gone), "meta.log");
    size_t synced = rig.history.count;

    disks_unplug(gone);
    memfs_set_hook(refuse_log_writes, log.text);
    MUST(rig_write(&rig, "late", 0, 100) == 0);
    cr_expect_lt(rig_sync(&rig), 0);
    rig_kill(&rig, memfs_capture());
    memfs_set_hook(NULL, NULL);
    MUST(rig_open(&rig) == 0 && rig_holds(&rig, synced, rig.history.count, NULL));
}
