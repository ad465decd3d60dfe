/* What may go wrong, and how much of it at once. */

#define STALE (bad_labels | (FAULTS == ANY_MIRRORS -> 0 : bad_mirrors))
#define FAULTY (away | (FAULTS == ANY_OUTAGES -> 0 : IN_POOL(STALE)))
/* The disks that can suffer a fault now without breaking the promise. */
#define MAY_FAIL (SIZE(FAULTY) < AT_ONCE -> ALL_DISKS : FAULTY)

inline crash() {
    printf("  it crashes\n");
    unmount()
}

inline lose_disk() {
    printf("  disk %d goes away\n", picked);
    outages++;
    away = away | ONLY(picked);
    online = online & ~away;
    usable = usable & ~away;
    label_due = label_due & ~away;
    record_due = record_due & ~away;
    checkpoint_due = checkpoint_due & ~away
}

inline choose_absent() {
    for (picked : 0 .. N - 1) {
        if
        :: HAS(MAY_FAIL, picked) ->
            printf("  disk %d is away\n", picked);
            away = away | ONLY(picked)
        :: true
        fi
    }
    picked = 0
}

inline copy_disks() {
    printf("all disks are copied\n");
    copied = true;
    for (d : 0 .. N - 1) {
        ASSIGN(labels[N + d], labels[d]);
        chains[N + d] = chains[d]
    }
}

inline restore() {
    restores++;
    fork_is_fresh = false;
    if
    :: with_label ->
        printf("disk %d is given the copy's label\n", picked);
        ASSIGN(labels[picked], labels[N + picked]);
        bad_labels = bad_labels | ONLY(picked)
    :: else
    fi;
    if
    :: with_mirror ->
        printf("disk %d is given the copy's mirror\n", picked);
        chains[picked] = chains[N + picked];
        bad_mirrors = bad_mirrors | ONLY(picked)
    :: else
    fi;
    with_label = false;
    with_mirror = false;

    /* Forgetting a copy that has no further use lets the search merge states. */
    for (d : N .. (restores == RESTORES -> 2 * N - 1 : 0)) {
        ASSIGN(labels[d], current);
        chains[d] = 0
    }
}
