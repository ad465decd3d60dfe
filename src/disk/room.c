#include "disk/room.h"

#define TURNS 8
#define STEP_BYTES (64 * KIB)
#define RETRY_RATION_MS 5000

void room_init(struct room *room)
{
    lock_init(&room->group_lock, RANK_FILESYSTEM);
    lock_init(&room->ballast_lock, RANK_BALLAST);
    lock_init(&room->lock, RANK_LEAF);
}

struct room_facts room_read(struct room *room)
{
    GUARD(&room->lock);
    return room->facts;
}

static uint64_t bytes_beside_ballast(const struct room_facts *facts)
{
    return excess(facts->reported.free_bytes, facts->unreported_bytes);
}

static uint64_t bytes_by_report(const struct room_facts *facts)
{
    return bytes_beside_ballast(facts) + MIN(facts->ballast_bytes, 2 * bytes_beside_ballast(facts));
}

uint64_t room_free_bytes(const struct room_facts *facts)
{
    return MIN(bytes_by_report(facts), facts->refusal ? facts->ration_bytes : UINT64_MAX);
}

uint64_t room_free_files(const struct room_facts *facts)
{
    return MIN(facts->reported.free_files + facts->ballast_files,
               facts->refusal ? facts->ration_files : UINT64_MAX);
}

bool room_is_rationed(const struct room_facts *facts)
{
    return facts->refusal && (facts->ration_bytes < bytes_by_report(facts) / 2 ||
                              facts->ration_files < facts->reported.free_files / 2);
}

void room_arrive(struct room *room, struct sys_space space, bool reports_late)
{
    GUARD(&room->lock);
    room->facts.reported = space;
    room->facts.refusal = 0;
    room->reports_late = reports_late;
}

void room_want(struct room *room, uint64_t bytes, unsigned sharers)
{
    GUARD(&room->lock);
    room->wanted_bytes = bytes;
    room->sharers = sharers;
}

void room_count_written(struct room *room, uint64_t bytes)
{
    GUARD(&room->lock);
    room->facts.written_bytes += bytes;
    room->facts.unreported_bytes += room->reports_late ? bytes : 0;
    room->facts.ration_bytes = excess(room->facts.ration_bytes, bytes);
}

void room_begin_allocation(struct room *room, uint64_t bytes)
{
    room->allocated_bytes += bytes;
}

void room_end_allocation(struct room *room, uint64_t bytes)
{
    room->allocated_bytes -= bytes;
}

void room_count_new_file(struct room *room)
{
    GUARD(&room->lock);
    room->facts.ration_files = excess(room->facts.ration_files, 1);
}

/* Working on the ballast. Each piece of work is under `ballast_lock`. */

/* A private copy of the facts, so that nobody sees the ballast half changed. */
struct work {
    struct room *room;
    int dir;
    struct room_facts facts;
    bool reports_late;
    uint64_t wanted_bytes;
    unsigned sharers;
    uint64_t settled_bytes; /* of the unreported ones */
    bool ration_changed;
};

static struct work work_begin(struct room *room, int dir)
{
    lock_assert_held(&room->ballast_lock);
    GUARD(&room->lock);
    return (struct work){room,
                         dir,
                         room->facts,
                         room->reports_late,
                         room->wanted_bytes,
                         .sharers = MAX(room->sharers, 1)};
}

/* What others have written meanwhile stays counted. */
static void work_end(struct work *work)
{
    struct room_facts *shared = &work->room->facts;

    GUARD(&work->room->lock);
    work->facts.unreported_bytes = excess(shared->unreported_bytes, work->settled_bytes);
    work->facts.written_bytes = shared->written_bytes;
    if (!work->ration_changed) {
        work->facts.ration_bytes = shared->ration_bytes;
        work->facts.ration_files = shared->ration_files;
    }
    *shared = work->facts;
}

static int read_report(struct work *work, bool settle)
{
    if (settle && work->reports_late && sys_settle_space(work->dir) == 0) {
        work->settled_bytes += work->facts.unreported_bytes;
        work->facts.unreported_bytes = 0;
    }
    return sys_space(work->dir, &work->facts.reported);
}

/* If a call fails, the room comes back when the file is closed, or next made. */
static void drop_ballast(struct work *work)
{
    struct room *room = work->room;

    /* Some filesystems free a closed file only later. */
    if (work->facts.ballast_files > 0)
        (void)sys_truncate(room->ballast[0], 0);
    while (work->facts.ballast_files > 0)
        sys_close(room->ballast[--work->facts.ballast_files]);
    if (room->ballast_is_named)
        (void)sys_remove(work->dir, BALLAST_NAME);
    room->ballast_is_named = false;
    work->facts.ballast_bytes = 0;
}

static int make_files(struct work *work, unsigned count)
{
    struct room *room = work->room;

    while (work->facts.ballast_files < count && !room->ballast_is_named) {
        int fd = sys_open(work->dir, ".", O_RDWR | O_TMPFILE);

        if (fd == -EOPNOTSUPP && work->facts.ballast_files == 0) {
            fd = sys_open(work->dir, BALLAST_NAME, O_RDWR | O_CREAT | O_TRUNC);
            room->ballast_is_named = fd >= 0;
        }
        if (fd < 0)
            return fd;
        room->ballast[work->facts.ballast_files++] = fd;
    }
    return 0;
}

/* Gets as near to `bytes` as it can, and returns the first error. */
static int allocate(struct work *work, uint64_t bytes)
{
    uint64_t *held = &work->facts.ballast_bytes;
    int fd = work->room->ballast[0];
    uint64_t least = MIN(MAX(bytes / 64, STEP_BYTES), excess(bytes, *held));
    int error = 0;

    for (uint64_t step = excess(bytes, *held); *held < bytes && step >= least; step /= 2) {
        int rc = sys_allocate(fd, *held, step);

        error = error ? error : rc;
        if (rc == 0)
            *held += step;
        else if (!is_out_of_room(rc) || sys_truncate(fd, *held) < 0)
            break;
    }
    return error;
}

static void set_ration(struct work *work, int refusal, uint64_t bytes, uint64_t files)
{
    work->facts.refusal = refusal;
    work->facts.ration_bytes = bytes;
    work->facts.ration_files = files;
    work->ration_changed = true;
}

/* The ballast of all the sharers, if each has as much as this one. */
static uint64_t all_ballast(const struct work *work)
{
    return work->facts.ballast_bytes * work->sharers;
}

static uint64_t bytes_with_ballast(const struct work *work)
{
    return bytes_beside_ballast(&work->facts) + all_ballast(work);
}

/* Whether the pool's own writes are too few to explain why there is so little room. */
static bool is_filled_by_others(const struct work *work)
{
    struct room *room = work->room;
    uint64_t lost = excess(room->roomy_free_bytes, bytes_with_ballast(work));
    /* Counted after the report and in this order, so that nothing which it shows is missed. */
    uint64_t own = room->allocated_bytes;

    own += room_read(room).written_bytes - room->roomy_written_bytes;
    return own * work->sharers < lost / 4;
}

static void note_if_roomy(const struct work *work)
{
    if (work->room->keeps_all || bytes_beside_ballast(&work->facts) < all_ballast(work))
        return;
    work->room->roomy_free_bytes = bytes_with_ballast(work);
    work->room->roomy_written_bytes = work->facts.written_bytes;
}

/* The ballast leaves most of a nearly full filesystem alone, unless others would take it. */
static uint64_t ballast_target(const struct work *work)
{
    uint64_t part = bytes_with_ballast(work) / work->sharers / (work->room->keeps_all ? 1 : 3);

    if (work->room->cannot_allocate || work->facts.reported.free_files < 2 * work->sharers)
        return 0;
    return MIN(work->wanted_bytes, part) / STEP_BYTES * STEP_BYTES;
}

/* One directory's part in a renewal. */
struct renewal {
    uint64_t bytes;
    unsigned files;
    unsigned turns;
    int lacks_bytes;
    int lacks_files;
    int result;
};

static void drop_for_renewal(struct work *work, struct renewal *renewal)
{
    (void)renewal;
    drop_ballast(work);
}

static void plan_renewal(struct work *work, struct renewal *renewal)
{
    renewal->result = read_report(work, true);
    renewal->bytes = renewal->result == 0 ? ballast_target(work) : 0;
    renewal->files =
        (unsigned)MIN(BALLAST_FILES, work->facts.reported.free_files / (2 * work->sharers));
}

static void take_share(struct work *work, struct renewal *renewal)
{
    unsigned turn = work->sharers > 1 ? ++renewal->turns : TURNS;
    uint64_t bytes = renewal->bytes / STEP_BYTES * turn / TURNS * STEP_BYTES;

    if (renewal->bytes > 0 && renewal->lacks_files == 0)
        renewal->lacks_files = make_files(work, MIN(turn, renewal->files));
    if (work->facts.ballast_files > 0 && renewal->lacks_bytes == 0)
        renewal->lacks_bytes = allocate(work, bytes);
}

static void keep_or_ration(struct work *work, struct renewal *renewal)
{
    int error = renewal->lacks_bytes ? renewal->lacks_bytes : renewal->lacks_files;

    set_ration(work, is_out_of_room(error) ? error : 0, work->facts.ballast_bytes,
               renewal->lacks_files ? work->facts.ballast_files : SYS_UNLIMITED);
    work->room->cannot_allocate |= error < 0 && !is_out_of_room(error) && error != -EMFILE;
    if (error < 0)
        drop_ballast(work);
}

static void finish_renewal(struct work *work, struct renewal *renewal)
{
    if (renewal->bytes > 0)
        renewal->result = read_report(work, true);
    note_if_roomy(work);
    work->room->wants_renewal = false;
    work->room->tried_ms = clock_ms();
    work->room->tried_free_bytes = work->facts.reported.free_bytes;
}

static void for_each_site(const struct room_group *group, struct renewal renewals[],
                          void (*step)(struct work *, struct renewal *))
{
    for (unsigned i = 0; i < group->count; i++) {
        GUARD(&group->sites[i].room->ballast_lock);
        struct work work = work_begin(group->sites[i].room, group->sites[i].dir);

        step(&work, &renewals[i]);
        work_end(&work);
        group->made_progress(group->context);
    }
}

static bool still_wants_renewal(struct room *room)
{
    GUARD(&room->ballast_lock);
    return room->wants_renewal;
}

int room_renew(const struct room_group *group)
{
    struct renewal renewals[MAX_DISKS] = {0};

    GUARD(&group->leader->group_lock);
    if (!still_wants_renewal(group->sites[0].room))
        return 0;
    for_each_site(group, renewals, drop_for_renewal);
    for_each_site(group, renewals, plan_renewal);
    for (unsigned turn = 0; turn < TURNS; turn++)
        for_each_site(group, renewals, take_share);
    for_each_site(group, renewals, keep_or_ration);
    for_each_site(group, renewals, finish_renewal);
    return renewals[0].result;
}

/* An idle disk is left asleep: nothing is tried again unless its report has changed. */
static bool ballast_needs_renewal(const struct work *work, enum measuring how)
{
    const struct room_facts *facts = &work->facts;
    const struct room *room = work->room;

    if (facts->refusal)
        return how == MEASURE_THOROUGHLY || room->tried_ms == 0 ||
               (room->tried_free_bytes != facts->reported.free_bytes &&
                clock_ms() - room->tried_ms >= RETRY_RATION_MS);
    if (!room->keeps_all && all_ballast(work) > bytes_beside_ballast(facts))
        return true;
    uint64_t target = ballast_target(work);
    return facts->ballast_bytes < (target + STEP_BYTES > work->wanted_bytes ? target : target / 2);
}

static bool report_needs_settling(const struct work *work, enum measuring how)
{
    const struct sys_space *reported = &work->facts.reported;
    uint64_t doubt = work->facts.unreported_bytes * work->sharers;

    if (how == MEASURE_THOROUGHLY)
        return reported->free_bytes < doubt + reported->total_bytes / 2;
    return doubt > MAX(reported->free_bytes / 2, work->wanted_bytes / 4);
}

int room_measure(struct room *room, int dir, enum measuring how)
{
    GUARD(&room->ballast_lock);
    struct work work = work_begin(room, dir);
    int rc = read_report(&work, report_needs_settling(&work, how));

    room->keeps_all = bytes_beside_ballast(&work.facts) <= work.wanted_bytes * work.sharers &&
                      is_filled_by_others(&work);
    room->wants_renewal = rc == 0 && ballast_needs_renewal(&work, how);
    note_if_roomy(&work);
    work_end(&work);
    return rc < 0 ? rc : room->wants_renewal;
}

/* Drops the ballast. What it held is the ration from now on, if there is to be one. */
static void give_way(const struct room_site *site, int refusal, bool has_ration)
{
    GUARD(&site->room->ballast_lock);
    struct work work = work_begin(site->room, site->dir);

    if (work.facts.ballast_files > 0 || !has_ration)
        set_ration(&work, refusal, work.facts.ballast_bytes, SYS_UNLIMITED);
    if (work.facts.ballast_files > 0)
        site->room->tried_ms = 0;
    drop_ballast(&work);
    /* The retry says whether the disk works. */
    if (has_ration)
        (void)read_report(&work, true);
    work_end(&work);
}

int room_retry(const struct room_group *group, int refusal, int (*retry)(void *context))
{
    GUARD(&group->leader->group_lock);
    for (unsigned i = 0; i < group->count; i++) {
        give_way(&group->sites[i], refusal, true);
        group->made_progress(group->context);
    }
    int rc = retry(group->context);
    if (is_out_of_room(rc))
        give_way(&group->sites[0], rc, false);
    return rc;
}

void room_leave(struct room *room, int dir)
{
    GUARD(&room->ballast_lock);
    struct work work = work_begin(room, dir);

    drop_ballast(&work);
    room->cannot_allocate = room->keeps_all = false;
    room->tried_ms = room->roomy_free_bytes = 0;
    work_end(&work);
}
