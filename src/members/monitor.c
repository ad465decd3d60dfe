#include "members/monitor.h"

#include "members/former.h"
#include "members/quorum.h"
#include "util/map.h"

/* A directory with a part missing may be in the middle of `rm -rf`, so it is left alone a while. */
#define ODD_GRACE_MS 3000
#define FIRST_RETRY_MS 1000
#define MAX_RETRY_DOUBLINGS 9
#define FORGIVE_MS 600000

/* What the monitor remembers of a disk. */
struct seat {
    struct glance *glance;
    struct survey *survey;
    struct disk_op *relabel;
    uint64_t stamp;        /* of the label files, when they were last looked at */
    uint64_t sent_version; /* of the label that an offline disk is being given */
    unsigned quiet_mark;   /* the quorum's, when the survey began */
    uint64_t odd_since_ms; /* since when part of the directory has been absent */
    uint64_t retry_ms;
    unsigned retries;
    bool left_alone;
    atomic_uint bad_labels;
};

struct monitor {
    struct lock lock;
    struct map seats; /* by the address of the disk */
};

struct monitor *monitor_new(void)
{
    struct monitor *monitor = NEW(struct monitor);

    lock_init(&monitor->lock, RANK_MONITOR);
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    MAP_EACH (slot, &monitor->seats) {
        struct seat *seat = slot->pointer;

        op_drop((struct disk_op *)seat->glance);
        op_drop((struct disk_op *)seat->survey);
        op_drop(seat->relabel);
        free(seat);
    }
    map_clear(&monitor->seats);
    free(monitor);
}

/* One disk's turn. */
struct round {
    struct roster *roster;
    struct seat *seat;
    struct disk *disk;
    bool eager; /* ignore every grace period and back-off */
};

static bool past_grace(const struct round *round, bool odd)
{
    struct seat *seat = round->seat;

    if (!odd)
        seat->odd_since_ms = 0;
    else if (seat->odd_since_ms == 0)
        seat->odd_since_ms = clock_ms();
    return !odd || round->eager || clock_ms() - seat->odd_since_ms > ODD_GRACE_MS;
}

static bool may_write(struct roster *roster)
{
    return !roster->options.read_only && quorum_generation(roster) > 0;
}

static void take_glance(const struct round *round)
{
    struct seat *seat = round->seat;
    struct glance *glance = seat->glance;

    seat->glance = NULL;
    if (op_wait(&glance->op) == 0 && past_grace(round, glance->label_files < LABEL_COPIES) &&
        glance->stamp != seat->stamp && quorum_is_quiet(round->roster, &seat->quiet_mark)) {
        seat->stamp = glance->stamp;
        seat->survey = survey_start(round->disk, false);
    }
    op_drop(&glance->op);
}

/* An online disk's label files changed. Returns whether they are being rewritten. */
static bool review_labels(const struct round *round, const struct survey *survey,
                          const struct label *current)
{
    const struct label *found = survey->label;
    /* Until we may write, a disk keeps the label that it came with, which may not be ours. */
    bool as_it_came =
        found && !may_write(round->roster) && label_version(found) == round->disk->arrival_version;

    if (found && !as_it_came && label_same_pool(found, current) &&
        label_is_foreign(current, found)) {
        disk_set_offline(round->disk, DISK_MISSING, TROUBLE_TAKEN);
        return false;
    }
    if (found && (!label_same_pool(found, current) || found->disk_id != round->disk->id ||
                  (!as_it_came && label_version(found) != label_version(current)))) {
        disk_set_offline(round->disk, DISK_MISSING, "its label was replaced");
        return false;
    }
    round->seat->bad_labels = LABEL_COPIES - survey->sound_labels;
    if (round->seat->bad_labels > 0 && may_write(round->roster)) {
        round->disk->checksum_errors++;
        log_line(LOG_WARNING, "rewriting the damaged label of %s", round->disk->path);
        round->seat->relabel = quorum_resend(round->roster, round->disk);
    }
    return round->seat->relabel != NULL;
}

/* Why the directory cannot be let in as this disk, or NULL if it can. */
static const char *objection(const struct round *round, const struct survey *survey,
                             const struct label *current)
{
    const struct label *found = survey->label;

    if (!found)
        return survey->root ? "the directory has no label" : "the directory is gone";
    if (!label_same_pool(found, current))
        return "another pool's disk is in its place";
    if (found->disk_id != round->disk->id) {
        struct disk *other = roster_disk(round->roster, found->disk_id);

        if (other && !disk_is_online(other) && label_member(current, other->id))
            other->path = atomic_exchange(&round->disk->path, other->path);
        return "another disk is in its place";
    }
    if (label_is_foreign(current, found))
        return TROUBLE_TAKEN;
    if (!survey->locked)
        return "another process holds it";
    if (!past_grace(round, !survey->has_chunk_folder || survey->label_files < LABEL_COPIES) ||
        (!survey->has_chunk_folder && !may_write(round->roster)))
        return "part of the directory is gone";
    return NULL;
}

static void turn_away(const struct round *round, int rc)
{
    bool gone = rc == -ENOTCONN || rc == -ENOTDIR || rc == -ENOENT || rc == -ESTALE;

    if (rc != -ENODEV)
        disk_set_offline(round->disk, gone ? DISK_MISSING : DISK_FAILED, strerrordesc_np(-rc));
}

/* Returns whether the survey is still needed. */
static bool consider_return(const struct round *round, struct survey *survey,
                            const struct label *current)
{
    struct seat *seat = round->seat;
    const char *trouble = objection(round, survey, current);
    int rc = 0;

    if (trouble) {
        disk_set_offline(round->disk, DISK_MISSING, trouble);
        return false;
    }
    if (may_write(round->roster) && !seat->relabel) {
        seat->sent_version = label_version(current);
        seat->relabel = directory_adopt_start(survey, current);
        return true;
    }
    if (seat->relabel)
        rc = op_wait(seat->relabel);
    if (rc < 0) {
        turn_away(round, rc);
    } else if (quorum_admit(round->roster, survey,
                            seat->relabel ? seat->sent_version : label_version(current))) {
        seat->stamp = 0;
        seat->bad_labels = seat->relabel ? 0 : LABEL_COPIES - survey->sound_labels;
        announce(&round->roster->options.listener, EVENT_DISK_BACK, round->disk->path, "%s is back",
                 round->disk->path);
    }
    return false;
}

static void take_survey(const struct round *round)
{
    struct seat *seat = round->seat;
    struct survey *survey = seat->survey;
    struct label *current = roster_label(round->roster);
    int rc = op_wait(&survey->op);
    bool online = disk_is_online(round->disk);
    bool keep = false;
    unsigned mark;

    if (rc < 0 && online == !survey->lock)
        turn_away(round, rc);
    else if (rc == 0 && !online && survey->lock)
        keep = consider_return(round, survey, current);
    else if (rc == 0 && online && !survey->lock && !seat->relabel &&
             quorum_is_quiet(round->roster, &mark) && mark == seat->quiet_mark)
        keep = review_labels(round, survey, current);
    free(current);
    if (!keep) {
        op_drop(&survey->op);
        op_drop(seat->relabel);
        seat->survey = NULL;
        seat->relabel = NULL;
    }
}

static struct disk_op *in_flight(const struct seat *seat)
{
    return seat->relabel  ? seat->relabel
           : seat->survey ? &seat->survey->op
                          : (struct disk_op *)seat->glance;
}

static void take_answers(const struct round *round)
{
    struct seat *seat = round->seat;

    lock_assert_held(&round->roster->monitor->lock);
    while (in_flight(seat) && op_is_done(in_flight(seat))) {
        if (seat->glance)
            take_glance(round);
        else
            take_survey(round);
    }
}

/* A disk that keeps failing is tried less and less often. */
static bool retry_is_due(const struct round *round)
{
    struct seat *seat = round->seat;
    uint64_t now = clock_ms();

    if (round->disk->health != DISK_FAILED || round->eager)
        return true;
    if (now - MAX(seat->retry_ms, round->disk->since_ms) < (uint64_t)FIRST_RETRY_MS
                                                               << seat->retries)
        return false;
    seat->retry_ms = now;
    /* While the pool is at a standstill, every moment counts. */
    seat->retries =
        quorum_check(round->roster) < 0 ? 0 : MIN(seat->retries + 1, MAX_RETRY_DOUBLINGS);
    return true;
}

static void ask(const struct round *round)
{
    struct seat *seat = round->seat;

    if (disk_check_hung(round->disk) || in_flight(seat) || seat->left_alone)
        return;
    if (disk_is_online(round->disk)) {
        if (clock_ms() - round->disk->since_ms > FORGIVE_MS)
            seat->retries = 0;
        seat->glance = glance_start(round->disk, MEASURE);
    } else if (retry_is_due(round)) {
        seat->survey = survey_start(round->disk, true);
    }
}

static unsigned list_rounds(struct roster *roster, bool eager, struct round rounds[MAX_DISKS])
{
    struct roster_view view;

    roster_view(roster, &view);
    GUARD(&roster->monitor->lock);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;
        struct map_slot *slot = map_insert(&roster->monitor->seats, (uintptr_t)disk);

        if (!slot->pointer)
            slot->pointer = NEW(struct seat);
        rounds[i] = (struct round){roster, slot->pointer, disk, eager};
    }
    return view.count;
}

void monitor_watch(struct roster *roster)
{
    struct round rounds[MAX_DISKS];
    unsigned count = list_rounds(roster, false, rounds);

    former_look(roster, false);
    GUARD(&roster->monitor->lock);
    for (unsigned i = 0; i < count; i++) {
        take_answers(&rounds[i]);
        ask(&rounds[i]);
    }
}

/* Sees the disk's look through to its end, unless the disk is slow. */
static void follow(const struct round *round)
{
    struct lock *lock = &round->roster->monitor->lock;

    GUARD(lock);
    take_answers(round);
    for (int rc = 0; rc != -EAGAIN && in_flight(round->seat); take_answers(round)) {
        struct disk_op *op = in_flight(round->seat);

        op_hold(op);
        lock_release(lock);
        rc = op_wait_briefly(op);
        op_drop(op);
        lock_take(lock);
    }
}

void monitor_leave_alone(struct roster *roster, struct disk *disk, bool alone)
{
    struct round rounds[MAX_DISKS];
    unsigned count = list_rounds(roster, false, rounds);

    for (unsigned i = 0; i < count; i++) {
        if (rounds[i].disk != disk)
            continue;
        lock_take(&roster->monitor->lock);
        rounds[i].seat->left_alone = alone;
        lock_release(&roster->monitor->lock);
        follow(&rounds[i]);
    }
}

static unsigned refresh(struct roster *roster, bool reread)
{
    struct round rounds[MAX_DISKS];
    unsigned count = list_rounds(roster, true, rounds);
    unsigned bad_labels = 0;

    for (unsigned i = 0; i < count; i++) {
        struct seat *seat = rounds[i].seat;

        follow(&rounds[i]);
        /* Twice if it turns out to be gone: another copy of it may be there already. */
        for (bool again = true; again;) {
            again = disk_is_online(rounds[i].disk);
            lock_take(&roster->monitor->lock);
            if (reread && again)
                seat->stamp = 0;
            ask(&rounds[i]);
            lock_release(&roster->monitor->lock);
            follow(&rounds[i]);
            again &= !disk_is_online(rounds[i].disk);
        }
        bad_labels += disk_is_online(rounds[i].disk) ? seat->bad_labels : 0;
    }
    former_look(roster, true);
    return bad_labels;
}

void monitor_refresh(struct roster *roster)
{
    refresh(roster, false);
}

unsigned monitor_verify_labels(struct roster *roster)
{
    return refresh(roster, true);
}

void monitor_measure_space(struct roster *roster, enum measuring how)
{
    struct glance *glances[MAX_DISKS];
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        glances[i] = glance_start(view.members[i].disk, how);
    for (unsigned i = 0; i < view.count; i++) {
        /* Finding room can take a sound disk some seconds. */
        if (how == MEASURE_THOROUGHLY && !disk_is_avoided(view.members[i].disk))
            (void)op_wait(&glances[i]->op);
        else
            (void)op_wait_briefly(&glances[i]->op);
        op_drop(&glances[i]->op);
    }
}
