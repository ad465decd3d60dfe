/*
 * A model of how a pool keeps to one history: its labels, generations, mirrors and forks. model.sh
 * has Spin try every run within the bounds of terms.pml.
 *
 * Terms:
 *   label      names its ancestors (its lineage), the mirrors, a history and a floor
 *   settled    a label that a quorum is known to have; only such a label is given a child
 *   claim      the first label of a mount for writing, which changes only the generation
 *   plausible  a label that may have been settled, to judge by the disks at hand
 *   foreign    a disk whose label has a parent outside the chosen lineage
 *   state      the database as one record left it
 *   history    the mount that wrote a state; its first record recovers the mirrors
 *   chain      the states of one mirror, from its last checkpoint on
 *   floor      the oldest state that a label accepts
 *   copy       all the disks as they were at one moment, mounted or not
 *   fork       a mount of the copy, by the same protocol
 *   faulty     a disk that is away, or that missed a write or was restored from the copy and has
 *              not been made good since. A crash alone makes no disk faulty.
 *
 * At every opening of the pool, with any disks away that the promise allows, none of these holds:
 *   lost       the state that is believed lacks an acknowledged commit
 *   mixed      it descends from a state that a fork wrote
 *   refused    the pool does not open
 *
 * Left out:
 *   - Pages, the page map, the three files of a mirror, chunks and strays. A mirror is restored as
 *     one, and a single write is whole or absent.
 *   - Changes of membership, the migration, and the end of a lineage or of the counters.
 *   - A write that fails while its disk stays online, and a daemon that regains a lost quorum.
 *   - A restore under a running daemon, other than as an outage or as one just after it stops.
 *   - A second copy, a restore to another disk than the copy's own, and two daemons at once.
 */
#include "terms.pml"
#include "opening.pml"
#include "writing.pml"
#include "faults.pml"

inline create() {
    current.mirrors = ONLY(R + 1) - 1;
    for (d : 0 .. N - 1) {
        ASSIGN(labels[d], current);
        chains[d] = (HAS(current.mirrors, d) -> ONLY(state) : 0)
    }
    next_tag = 1;
    online = ALL_DISKS;
    usable = current.mirrors;
    phase = Idle
}

/* Beyond the bounds an opening is still checked, but goes no further, like a read-only one. */
inline mount_pool() {
    open_pool();
    contenders = 0;
    assert(in_fork || !FAILURE);
    if
    :: !refused && !lost && !mixed && HAS_QUORUM && (in_fork || mount - forks < MOUNTS) &&
       outages + SIZE(away) <= OUTAGES ->
        forks = forks + in_fork;
        fork_is_fresh = in_fork;
        outages = outages + SIZE(away);
        settle()
    :: else -> unmount()
    fi;
    refused = false;
    lost = false;
    mixed = false
}

/* One indivisible step, and the same for a disk of the search's choice. */
#define STEP(condition, action) d_step { condition -> action; skip }
#define STEP_ON(set, condition, action) \
    atomic { (condition) && (set) != 0 -> PICK(set); d_step { action; picked = 0 } }

#define NEXT_OF(due) (ANY_ORDER -> due : due & ~(due - 1))
#define DUE (label_due | record_due | checkpoint_due)
#define DONE(step) (phase == step && DUE == 0 && HAS_QUORUM)
#define MAY_RELABEL (usable != 0 && next_tag < NAME(mount + 1, 0))
#define IS_CHECKPOINTED (checkpointed == state)
#define MAY_CHANGE (DONE(Idle) && IS_CHECKPOINTED && MAY_RELABEL)
#define MAY_RESTORE (phase == Unmounted && copied && restores < RESTORES)
#define CHECKPOINTS_EARLY (RULE == FORMAT_1 || RULE == EARLY_CHECKPOINT)

active proctype pool() {
    STEP(true, create());
    do
    :: STEP_ON(NEXT_OF(label_due), true, write_label())
    :: STEP_ON(NEXT_OF(record_due), true, write_record())
    :: STEP_ON(NEXT_OF(checkpoint_due), true, checkpoint())

    /* Starting to write. A fork affects the pool only through a restore, so it waits for one. */
    :: atomic {
        phase == Unmounted && (!fork_is_fresh || forks < FORKS);
        if
        :: !fork_is_fresh -> printf("the pool is opened\n")
        :: MAY_RESTORE && forks < FORKS -> printf("the copy is opened\n"); in_fork = true
        fi;
        choose_absent();
        STEP(true, find_contenders());
        STEP_ON(contenders, true, mount_pool())
       }
    :: STEP(DONE(Settling), claim())
    :: STEP(DONE(Claiming), recover())
    :: STEP(DONE(Recovering) && CHECKPOINTS_EARLY && !IS_CHECKPOINTED, begin_checkpoint())
    :: STEP(DONE(Recovering) && MAY_RELABEL, drop_unusable(Listing))
    :: STEP(DONE(Listing), acknowledge(); begin_checkpoint())

    /* At work */
    :: STEP(DONE(Idle) && commits < COMMITS, commit())
    :: STEP(DONE(Committing) && usable == current.mirrors, acknowledge())
    :: STEP(DONE(Committing) && usable != current.mirrors && MAY_RELABEL, drop_mirrors())
    :: STEP(DONE(Idle) && !IS_CHECKPOINTED, begin_checkpoint())
    :: STEP_ON(online & ~usable, MAY_CHANGE && WANTS_MIRROR, add_mirror())
    :: STEP_ON(WORST_PLACED, MAY_CHANGE && HAS_SURPLUS, retire_mirror())
    :: STEP(DONE(Changing), acknowledge())
    :: STEP_ON(ALL_DISKS & ~online, phase == Idle && DUE == 0, admit())
    :: STEP(MAY_CHANGE, relabel(Closing))
    :: STEP(DONE(Closing), close_pool())

    /* Faults */
    :: STEP(phase != Unmounted && CRASHES, crash())
    :: STEP_ON(DUE & MAY_FAIL, outages < OUTAGES, lose_disk())
    :: STEP(!copied && RESTORES > 0, copy_disks())
    :: atomic {
        MAY_RESTORE && MAY_FAIL != 0;
        if
        :: IN_PARTS -> with_label = true
        :: IN_PARTS -> with_mirror = true
        :: with_label = true; with_mirror = true
        fi;
        STEP_ON(MAY_FAIL, true, restore())
       }
    :: STEP_ON(ALL_DISKS, MAY_RESTORE && FAULTS == ANY_MIRRORS, with_mirror = true; restore())
    od
}
