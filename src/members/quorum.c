#include "members/quorum.h"

#include "members/election.h"
#include "members/media.h"

#include <stdio.h>
#include <sys/random.h>

struct quorum {
    /* Held from an edit to its publication. */
    struct lock edit_lock;
    /* Keeps a disk from coming online between the choice of a label and its being sent. */
    struct lock admission_lock;
    atomic_uint sendings; /* counts the start and the end of each, so it is odd during one */
    _Atomic uint32_t generation;
    _Atomic uint64_t claim_tag;
    bool unsent; /* under `edit_lock`: some disks have yet to get the label that we opened with */

    /* A change takes `edit_lock` too, so either will do for reading. */
    struct lock lock;
    struct label *settled;
};

struct quorum *quorum_new(const struct label *label, bool unanimous)
{
    struct quorum *quorum = NEW(struct quorum);

    lock_init(&quorum->edit_lock, RANK_EDIT);
    lock_init(&quorum->admission_lock, RANK_ADMISSION);
    lock_init(&quorum->lock, RANK_STATE);
    quorum->settled = label_copy(label);
    quorum->unsent = !unanimous;
    return quorum;
}

void quorum_free(struct quorum *quorum)
{
    free(quorum->settled);
    free(quorum);
}

uint32_t quorum_generation(struct roster *roster)
{
    return roster->quorum->generation;
}

/* Counting */

struct votes {
    int present;
    int absent;
    int may_be_absent;
    bool are_enough; /* to write */
};

/* With NULL, by the current label. */
static struct votes count_votes(struct roster *roster, const struct label *label)
{
    struct label *current = label ? NULL : roster_label(roster);
    struct votes votes = {0};

    label = label ? label : current;
    for (unsigned i = 0; i < label->member_count; i++) {
        if (!member_votes(&label->members[i]))
            continue;
        if (disk_is_online(roster_disk(roster, label->members[i].id)))
            votes.present++;
        else
            votes.absent++;
    }
    votes.may_be_absent = (int)election_may_be_absent(label);
    votes.are_enough = votes.present >= (int)election_must_be_present(label);
    free(current);
    return votes;
}

int quorum_margin(struct roster *roster, const struct label *label)
{
    struct votes votes = count_votes(roster, label);

    return votes.may_be_absent - votes.absent;
}

unsigned quorum_parity(struct roster *roster)
{
    GUARD(&roster->quorum->lock);
    unsigned settled = label_bounds(roster->quorum->settled).least_parity;
    return MIN(roster_bounds(roster).least_parity, settled);
}

int quorum_check(struct roster *roster)
{
    GUARD(&roster->quorum->lock);
    struct votes now = count_votes(roster, NULL);
    struct votes before = count_votes(roster, roster->quorum->settled);
    if (now.absent > now.may_be_absent)
        return -EIO;
    return now.are_enough && before.are_enough ? 0 : -EROFS;
}

/* Changing the label */

void quorum_override(struct roster *roster, const struct label *label)
{
    struct label *copy = label_copy(label);

    GUARD(&roster->quorum->lock);
    free(roster->quorum->settled);
    roster->quorum->settled = copy;
}

/* Takes over the label, makes it current, and writes it everywhere. */
static int broadcast(struct roster *roster, struct label *label)
{
    struct quorum *quorum = roster->quorum;
    struct disk_op *writes[MAX_DISKS];
    struct roster_view view;

    lock_assert_held(&quorum->edit_lock);
    lock_take(&quorum->admission_lock);
    quorum->sendings++;
    label->format = FORMAT_VERSION;
    roster_set_label(roster, label);
    media_judge(roster);
    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        view.members[i].online = disk_is_online(view.members[i].disk);
        writes[i] = label_write_start(view.members[i].disk, label);
    }
    lock_release(&quorum->admission_lock);
    for (unsigned i = 0; i < view.count; i++) {
        int rc = op_finish(writes[i]);

        /* Being online is what counts as having the label. */
        if (rc < 0 && rc != -ENODEV && view.members[i].online)
            disk_set_offline(view.members[i].disk, DISK_FAILED, strerrordesc_np(-rc));
    }
    quorum->sendings++;
    int rc = quorum_check(roster);
    if (rc < 0)
        return rc;
    quorum_override(roster, label);
    quorum->unsent = false;
    return 0;
}

struct label *quorum_edit(struct roster *roster)
{
    lock_take(&roster->quorum->edit_lock);
    return roster_label(roster);
}

void quorum_abandon(struct roster *roster, struct label *label)
{
    free(label);
    lock_release(&roster->quorum->edit_lock);
}

static void advance_lineage(struct label *label, const struct label *parent)
{
    struct ancestor next = {MAX(label_version(label) + 1, first_of_generation(label->generation)),
                            0};

    if (getrandom(&next.tag, sizeof(next.tag), 0) < 0)
        next.tag = clock_ms();
    label->lineage_length = MIN(parent->lineage_length + 1, LINEAGE_LENGTH);
    memcpy(&label->lineage[1], parent->lineage, (label->lineage_length - 1) * sizeof(next));
    label->lineage[0] = next;
    label->generation = generation_of(next.version);
}

int quorum_publish(struct roster *roster, struct label *label)
{
    advance_lineage(label, roster->quorum->settled);
    for (unsigned i = 0; i < label->member_count; i++) {
        struct member *member = &label->members[i];
        const struct disk *disk = roster_disk(roster, member->id);

        assert(disk);
        snprintf(member->path, sizeof(member->path), "%s", disk->path);
        member->filesystem = disk->filesystem;
    }
    int rc = broadcast(roster, label);
    lock_release(&roster->quorum->edit_lock);
    return rc;
}

static int settle(struct roster *roster)
{
    int rc = quorum_check(roster);

    if (rc < 0 || (roster_label_version(roster) == label_version(roster->quorum->settled) &&
                   !roster->quorum->unsent))
        return rc;
    return broadcast(roster, roster_label(roster));
}

int quorum_settle(struct roster *roster)
{
    GUARD(&roster->quorum->edit_lock);
    return settle(roster);
}

/* It leaves even the paths as they are, since it may be a copy of the pool that is claiming. */
int quorum_claim(struct roster *roster, uint32_t beyond)
{
    struct quorum *quorum = roster->quorum;

    GUARD(&quorum->edit_lock);
    int rc = settle(roster);
    if (rc < 0)
        return rc;
    struct label *label = roster_label(roster);
    if (MAX(label->generation, beyond) >= MAX_GENERATION) {
        free(label);
        return -EOVERFLOW;
    }
    label->generation = MAX(label->generation, beyond) + 1;
    advance_lineage(label, quorum->settled);
    rc = broadcast(roster, label);
    if (rc == 0) {
        quorum->generation = label->generation;
        quorum->claim_tag = label->lineage[0].tag | 1;
    }
    return rc;
}

uint64_t quorum_claim_tag(struct roster *roster)
{
    return roster->quorum->claim_tag;
}

/* Single disks */

bool quorum_admit(struct roster *roster, struct survey *survey, uint64_t version)
{
    GUARD(&roster->quorum->admission_lock);
    if (version != roster_label_version(roster))
        return false;
    if (!disk_is_online(survey->op.disk))
        survey_bring_online(survey);
    media_judge(roster);
    return true;
}

struct disk_op *quorum_resend(struct roster *roster, struct disk *disk)
{
    GUARD(&roster->quorum->admission_lock);
    struct label *label = roster_label(roster);
    struct disk_op *write = label_write_start(disk, label);
    free(label);
    return write;
}

bool quorum_is_quiet(struct roster *roster, unsigned *mark)
{
    *mark = roster->quorum->sendings;
    return *mark % 2 == 0;
}
