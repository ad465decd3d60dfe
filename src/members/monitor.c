/*
 * Watching the disks. Each has at most one look in flight, whose answer is acted on in a later
 * round, so a hung disk delays no other.
 *
 *   online:  glance; survey only if a label file changed; relabel if a copy is bad
 *   offline: survey; if our label is there, relabel (a test that it can be written), then online
 *   retired while away: survey now and then, only to tell the user that it has turned up
 */
#include "members/roster.h"

/* A directory with a part missing may be in the middle of `rm -rf`, so it is left alone a while. */
#define ODD_GRACE_MS 3000
#define FIRST_RETRY_MS 1000
#define MAX_RETRY_DOUBLINGS 9
#define FORGIVE_MS 600000
#define FORMER_MEMBER_MS 1000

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

static bool may_write(const struct roster *roster)
{
    return !roster->options.read_only && roster->generation > 0;
}

static void take_glance(const struct round *round)
{
    struct seat *seat = round->seat;
    struct glance *glance = seat->glance;

    seat->glance = NULL;
    if (op_wait(&glance->op) == 0 && past_grace(round, glance->label_files < LABEL_COPIES) &&
        glance->stamp != seat->stamp && !round->roster->broadcasting) {
        seat->stamp = glance->stamp;
        seat->edits = round->roster->edits;
        seat->survey = survey_start(round->disk, false);
    }
    op_drop(&glance->op);
}

/* An online disk's label files changed. Returns whether they are being rewritten. */
static bool review_labels(const struct round *round, const struct survey *survey,
                          const struct label *current)
{
    const struct label *found = survey->label;

    if (found && label_same_pool(found, current) && label_is_foreign(current, found)) {
        disk_set_offline(round->disk, DISK_MISSING, TROUBLE_TAKEN);
        return false;
    }
    if (found && (!label_same_pool(found, current) || found->disk_id != round->disk->id ||
                  label_version(found) != label_version(current))) {
        disk_set_offline(round->disk, DISK_MISSING, "its label was replaced");
        return false;
    }
    round->seat->bad_labels = LABEL_COPIES - survey->sound_labels;
    if (round->seat->bad_labels > 0 && may_write(round->roster)) {
        round->disk->checksum_errors++;
        log_line(LOG_WARNING, "rewriting the damaged label of %s", round->disk->path);
        round->seat->relabel = label_write_start(round->disk, current);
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
        seat->stamp = label_version(current);
        seat->relabel = directory_adopt_start(survey, current);
        return true;
    }
    if (seat->relabel)
        rc = op_wait(seat->relabel);
    if (rc < 0) {
        turn_away(round, rc);
    } else if (!seat->relabel || seat->stamp == label_version(current)) {
        seat->bad_labels = seat->relabel ? 0 : LABEL_COPIES - survey->sound_labels;
        survey_bring_online(survey);
        announce(&round->roster->options, EVENT_DISK_BACK, round->disk->path, "%s is back",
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

    if (rc < 0 && online == !survey->lock)
        turn_away(round, rc);
    else if (rc == 0 && !online && survey->lock)
        keep = consider_return(round, survey, current);
    else if (rc == 0 && online && !survey->lock && !seat->relabel &&
             seat->edits == round->roster->edits)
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
        roster_quorum(round->roster) < 0 ? 0 : MIN(seat->retries + 1, MAX_RETRY_DOUBLINGS);
    return true;
}

static void ask(const struct round *round)
{
    struct seat *seat = round->seat;

    if (disk_check_hung(round->disk) || in_flight(seat) || seat->set_aside)
        return;
    if (disk_is_online(round->disk)) {
        if (clock_ms() - round->disk->since_ms > FORGIVE_MS)
            seat->retries = 0;
        seat->glance = glance_start(round->disk, MEASURE);
    } else if (retry_is_due(round)) {
        seat->survey = survey_start(round->disk, true);
    }
}

/* Lists the members' seats. */
static unsigned list_rounds(struct roster *roster, bool eager, struct round rounds[MAX_DISKS])
{
    unsigned count = 0;

    GUARD(&roster->lock);
    for (unsigned i = 0; i < roster->label->member_count; i++) {
        struct seat *seat = roster->seats;

        while (seat->disk->id != roster->label->members[i].id)
            seat = seat->next;
        rounds[count++] = (struct round){roster, seat, seat->disk, eager};
    }
    return count;
}

void roster_watch_for(struct roster *roster, uint32_t id, const char *path)
{
    struct seat *seat = roster_find_seat(roster, id);

    if (!seat && path)
        seat = roster_seat(roster, disk_new(path, &roster->options), id);
    if (seat)
        seat->watched_for = path != NULL;
}

static struct seat *first_seat(struct roster *roster)
{
    GUARD(&roster->lock);
    return roster->seats;
}

unsigned roster_list_turned_up(struct roster *roster, struct disk *disks[], unsigned capacity)
{
    unsigned count = 0;

    for (struct seat *seat = first_seat(roster); seat && count < capacity; seat = seat->next) {
        if (seat->watched_for && seat->turned_up)
            disks[count++] = seat->disk;
    }
    return count;
}

static void take_former_members_survey(struct roster *roster, struct seat *seat)
{
    const struct label *found = op_wait(&seat->survey->op) == 0 ? seat->survey->label : NULL;
    bool there = found && memcmp(found->pool_id, roster->pool_id, POOL_ID_BYTES) == 0 &&
                 found->disk_id == seat->disk->id;

    if (there && !seat->turned_up)
        announce(&roster->options, EVENT_DISK_BACK, seat->disk->path,
                 "%s is back, but has left the pool; mendfs add takes it back", seat->disk->path);
    seat->turned_up = there;
    op_drop(&seat->survey->op);
    seat->survey = NULL;
}

/* Needs `watch_lock`. With `eager`, waits a little for each answer. */
static void look_for_former_members(struct roster *roster, bool eager)
{
    for (struct seat *seat = first_seat(roster); seat; seat = seat->next) {
        if (!seat->watched_for)
            continue;
        if (!seat->survey && (eager || clock_ms() - seat->retry_ms >= FORMER_MEMBER_MS)) {
            seat->retry_ms = clock_ms();
            seat->survey = survey_start(seat->disk, false);
        }
        if (seat->survey && eager)
            (void)op_wait_briefly(&seat->survey->op);
        if (seat->survey && op_is_done(&seat->survey->op))
            take_former_members_survey(roster, seat);
    }
}

void roster_look_for_former_members(struct roster *roster)
{
    GUARD(&roster->watch_lock);
    look_for_former_members(roster, true);
}

void roster_watch(struct roster *roster)
{
    struct round rounds[MAX_DISKS];
    unsigned count = list_rounds(roster, false, rounds);

    GUARD(&roster->watch_lock);
    for (unsigned i = 0; i < count; i++) {
        take_answers(&rounds[i]);
        ask(&rounds[i]);
    }
    look_for_former_members(roster, false);
}

/* Sees the disk's look through to its end, unless the disk is slow. */
static void follow(const struct round *round)
{
    pthread_mutex_t *lock = &round->roster->watch_lock;

    GUARD(lock);
    take_answers(round);
    for (int rc = 0; rc != -EAGAIN && in_flight(round->seat); take_answers(round)) {
        struct disk_op *op = in_flight(round->seat);

        op_hold(op);
        pthread_mutex_unlock(lock);
        rc = op_wait_briefly(op);
        op_drop(op);
        pthread_mutex_lock(lock);
    }
}

void roster_set_aside(struct roster *roster, struct disk *disk, bool aside)
{
    struct round rounds[MAX_DISKS];
    unsigned count = list_rounds(roster, false, rounds);

    for (unsigned i = 0; i < count; i++) {
        if (rounds[i].disk != disk)
            continue;
        pthread_mutex_lock(&roster->watch_lock);
        rounds[i].seat->set_aside = aside;
        pthread_mutex_unlock(&roster->watch_lock);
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
            again = disk_is_online(seat->disk);
            pthread_mutex_lock(&roster->watch_lock);
            if (reread && again)
                seat->stamp = 0;
            ask(&rounds[i]);
            pthread_mutex_unlock(&roster->watch_lock);
            follow(&rounds[i]);
            again &= !disk_is_online(seat->disk);
        }
        bad_labels += disk_is_online(seat->disk) ? seat->bad_labels : 0;
    }
    roster_look_for_former_members(roster);
    return bad_labels;
}

void roster_refresh(struct roster *roster)
{
    refresh(roster, false);
}

unsigned roster_verify_labels(struct roster *roster)
{
    return refresh(roster, true);
}

void roster_measure_space(struct roster *roster, enum measuring how)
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
