/* What the daemon writes, and in which order. */

#define HAS_QUORUM (N - SIZE(online) <= F && SIZE(online) > F)
#define WANTS_MIRROR (SIZE(usable) <= R || SIZE(current.mirrors) == R + 1 && moves < MOVES)
#define HAS_SURPLUS (SIZE(usable) > R && SIZE(current.mirrors) > R + 1)
#define WORST_PLACED (usable == current.mirrors -> usable : current.mirrors & ~usable)

/* Single writes */

inline write_label() {
    printf("    disk %d takes label %d\n", picked, current.tag);
    ASSIGN(labels[HERE(picked)], current);
    label_due = label_due & ~ONLY(picked);
    bad_labels = bad_labels & ~IN_POOL(ONLY(picked))
}

/* A mirror on another branch first steps back to the last state that it shares. */
inline write_record() {
    printf("    disk %d takes state %d\n", picked, state);
    CHAIN_ON(picked) = CHAIN_ON(picked) & CONTENT(state) | ONLY(state);
    record_due = record_due & ~ONLY(picked)
}

inline checkpoint() {
    printf("    disk %d checkpoints\n", picked);
    CHAIN_ON(picked) = ONLY(state);
    checkpoint_due = checkpoint_due & ~ONLY(picked)
}

/* Writes to many disks, which only begin here */

inline publish() {
    current.tag = next_tag;
    next_tag++;
    label_due = online;
    printf("  label %d is published, with floor %d and the mirrors of mask %d\n", current.tag,
           current.floor, current.mirrors)
}

inline append() {
    record_due = usable;
    forked = forked | (in_fork -> ONLY(state) : 0)
}

inline note_settled() {
    for (d : 0 .. N - 1) {
        bad_labels = bad_labels | IN_POOL((labels[d].tag != current.tag -> ONLY(d) : 0))
    }
}

inline begin_checkpoint() {
    checkpoint_due = usable;
    checkpointed = state
}

/* The floor is the last state that was logged in full, which a commit's is not yet. */
inline relabel(next_phase) {
    current.floor = (phase == Committing -> state - 1 : state);
    phase = next_phase;
    publish()
}

inline drop_unusable(next_phase) {
    bad_mirrors = bad_mirrors | IN_POOL(current.mirrors & ~usable);
    current.mirrors = usable;
    relabel(next_phase)
}

/* Starting to write */

inline settle() {
    mount++;
    mounts[mount].generation = current.generation + 1;
    mounts[mount].parent = current.tag;
    mounts[mount].lineage = LINEAGE(current.tag);
    mounts[mount].content = CONTENT(state);
    mounts[mount].sequence =
        (RULE == FORMAT_1 -> mounts[mount].generation * PER_MOUNT : SEQUENCE(state) + 1);
    next_tag = NAME(mount, 0);
    phase = Settling;
    for (d : 0 .. N - 1) {
        if
        :: HAS(online, d) && TAG_ON(d) != current.tag && RULE != FORMAT_1 && RULE != NO_SETTLING ->
            label_due = online
        :: else
        fi
    }
}

/* Format 1 wrote the same label again, with only the generation raised. */
inline claim() {
    phase = Claiming;
    current.generation++;
    if
    :: RULE == FORMAT_1 -> label_due = online
    :: RULE == NO_SETTLING -> publish()
    :: else -> note_settled(); publish()
    fi
}

inline recover() {
    note_settled();
    phase = Recovering;
    state = NAME(mount, 0);
    printf("  state %d recovers the mirrors\n", state);
    append()
}

/* At work */

inline commit() {
    commits++;
    phase = Committing;
    state++;
    printf("  state %d is committed\n", state);
    append()
}

/*
 * A mirror is made good only once the label has its history, since until then it may step back. One
 * that was dropped is made good only when there are R + 1 again.
 */
inline acknowledge() {
    note_settled();
    phase = Idle;
    if
    :: !in_fork ->
        bad_mirrors = bad_mirrors & ~usable;
        bad_mirrors = bad_mirrors & (SIZE(current.mirrors) > R -> current.mirrors : ALL_DISKS);
        name = (FAULTS == ANY_MIRRORS -> current.floor : state);
        acknowledged = CONTENT(name) & ~RECOVERIES;
        printf("  state %d is acknowledged\n", name)
    :: else
    fi
}

inline drop_mirrors() {
    if
    :: RULE == NO_DROPPING ->
        bad_mirrors = bad_mirrors | IN_POOL(current.mirrors & ~usable);
        acknowledge()
    :: else -> drop_unusable(Changing)
    fi
}

inline add_mirror() {
    printf("  disk %d is given a mirror\n", picked);
    moves = moves + (SIZE(usable) > R);
    CHAIN_ON(picked) = ONLY(state);
    usable = usable | ONLY(picked);
    current.mirrors = current.mirrors | ONLY(picked);
    relabel(Changing)
}

inline retire_mirror() {
    usable = usable & ~ONLY(picked);
    current.mirrors = current.mirrors & ~ONLY(picked);
    relabel(Changing)
}

/* A disk comes back, or a foreign one is rebuilt. Its mirror is used only if it is up to date. */
inline admit() {
    printf("  disk %d is let in\n", picked);
    away = away & ~ONLY(picked);
    online = online | ONLY(picked);
    usable = usable | (HAS(CHAIN_ON(picked), state) -> current.mirrors & ONLY(picked) : 0);
    write_label()
}

inline unmount() {
    phase = Unmounted;
    current.tag = 0;
    current.generation = 0;
    current.mirrors = 0;
    current.floor = 0;
    next_tag = 0;
    state = 0;
    online = 0;
    usable = 0;
    label_due = 0;
    record_due = 0;
    checkpoint_due = 0;
    checkpointed = 0;
    away = 0;
    in_fork = false
}

inline close_pool() {
    acknowledge();
    printf("  it closes\n");
    unmount()
}
