/* Opening: which label and which state are believed. It writes nothing. */

hidden byte present;  /* disks */
hidden int plausible; /* labels */
hidden byte base;     /* the highest of those */
hidden byte chosen;   /* a disk that holds the chosen label */
hidden byte shown[N]; /* the last state of the label's history in each listed mirror */
hidden byte best, best_disk;
hidden byte other, in_step, challenged, outweighed;

#define BACKS(disk, label) (TAG_ON(disk) == (label) || PARENT(TAG_ON(disk)) == (label))
#define DIVERGES(label) (!HAS(LINEAGE(TAG_ON(chosen)), PARENT(label)))

/* A child of the base may be a fork's, so it is chosen only if no disk holds the base itself. */
#define WORTH(label) ((label) == base -> 255 : VERSION(label))

#define IN_STEP(disk, label) \
    (HAS(present, disk) && (BACKS(disk, label) || TAG_ON(disk) == PARENT(label)))

inline count_in_step(label) {
    in_step = 0;
    for (e : 0 .. N - 1) {
        in_step = in_step + IN_STEP(e, label)
    }
}

/* Sets `in_step`, and whether another label could be true with all of those disks at fault. */
inline find_challenger(label) {
    challenged = false;
    for (other : 0 .. N - 1) {
        count_in_step(TAG_ON(other));
        challenged = challenged || HAS(present, other) && !IN_STEP(other, label) && N - in_step <= R
    }
    count_in_step(label);
    challenged = challenged && in_step <= R
}

/* Where half of the voters may be faulty, those that seem left behind may have the true label. */
inline refuse_if_ambiguous() {
    votes = 0;
    for (e : 0 .. N - 1) {
        votes = votes + (HAS(present, e) && base != NONE && !BACKS(e, base) &&
                         TAG_ON(e) != PARENT(base))
    }
    refused = refused || N <= 2 * F && votes > 0 && votes + SIZE(away) >= N - F;
    if
    :: N > 2 * F && base != NONE -> find_challenger(base); refused = refused || challenged
    :: else
    fi
}

/* Of two labels with one version the first to be heard wins, so the search lets each be first. */
#define IN_TURN(i) ((picked + (i)) % N)

inline find_contenders() {
    for (d : 0 .. N - 1) {
        for (e : 0 .. N - 1) {
            if
            :: TAG_ON(d) != TAG_ON(e) && VERSION(TAG_ON(d)) == VERSION(TAG_ON(e)) ->
                contenders = contenders | ONLY(d)
            :: else
            fi
        }
    }
    contenders = (contenders != 0 -> contenders : ONLY(0))
}

/* A label may have been settled only if N - F voters hold it, hold a child of it, or are absent. */
inline weigh(label) {
    votes = 0;
    for (e : 0 .. N - 1) {
        votes = votes + (!HAS(present, e) || BACKS(e, label))
    }
    find_challenger(label);
    outweighed = outweighed || N - in_step > R && challenged;
    if
    :: votes >= N - F && !outweighed && RULE != FORMAT_1 && RULE != NO_PLAUSIBILITY ->
        plausible = plausible | ONLY(label);
        base = (base == NONE || VERSION(label) > VERSION(base) -> label : base)
    :: else
    fi
}

/* Sets `current` to the chosen label, and `online` to the disks that are not foreign. */
inline elect() {
    plausible = 0;
    base = NONE;
    chosen = NONE;
    for (turn : 0 .. N - 1) {
        d = IN_TURN(turn);
        if
        :: HAS(present, d) ->
            outweighed = false;
            name = TAG_ON(d); weigh(name); name = PARENT(name); weigh(name)
        :: else
        fi
    }
    for (turn : 0 .. N - 1) {
        d = IN_TURN(turn);
        if
        :: HAS(present, d) && (base == NONE || BACKS(d, base)) &&
           (chosen == NONE || WORTH(TAG_ON(d)) > WORTH(TAG_ON(chosen))) -> chosen = d
        :: else
        fi
    }
    ASSIGN(current, labels[HERE(chosen)]);
    refuse_if_ambiguous();
    online = present;
    for (d : 0 .. N - 1) {
        if
        :: HAS(present, d) && DIVERGES(TAG_ON(d)) ->
            printf("  disk %d is foreign\n", d);
            online = online & ~ONLY(d);
            refused = refused || base == NONE || HAS(plausible, TAG_ON(d)) ||
                      HAS(plausible, PARENT(TAG_ON(d)))
        :: HAS(present, d) && !DIVERGES(TAG_ON(d)) &&
           labels[HERE(d)].generation > current.generation ->
            current.generation = labels[HERE(d)].generation
        :: else
        fi
    }
    refused = refused || N - SIZE(online) > F;
    printf("  label %d is chosen\n", current.tag)
}

#define IS_WANTED(state) \
    (HISTORY(state) == HISTORY(current.floor) || RULE == FORMAT_1 || RULE == NO_HISTORY)
#define REACHES_FLOOR(state) (SEQUENCE(state) >= SEQUENCE(current.floor) || RULE == NO_FLOOR)

/* Sets `shown`, and `best` to the highest of those states that is not below the floor. */
inline read_mirrors() {
    best = NONE;
    for (d : 0 .. N - 1) {
        shown[d] = NONE;
        name = (HAS(online & current.mirrors, d) -> NAME(mount + 1, 0) : 0);
        do
        :: name > 0 && shown[d] == NONE ->
            name--;
            shown[d] = (HAS(CHAIN_ON(d), name) && IS_WANTED(name) -> name : NONE)
        :: else -> break
        od;
        if
        :: shown[d] != NONE && REACHES_FLOOR(shown[d]) &&
           (best == NONE || SEQUENCE(shown[d]) > SEQUENCE(best)) ->
            best = shown[d];
            best_disk = d
        :: else
        fi
    }
    refused = refused || best == NONE
}

/* The part of a mirror's chain that it shares with the best one. */
#define SHARED(disk) (CHAIN_ON(disk) & CHAIN_ON(best_disk) & (ONLY(best + 1) - 1))

inline open_pool() {
    present = ALL_DISKS & ~away;
    elect();
    read_mirrors();
    if
    :: refused -> printf("  refused\n")
    :: else ->
        printf("  state %d is believed\n", best);
        for (d : 0 .. N - 1) {
            usable = usable | (shown[d] != NONE && SHARED(d) != 0 -> ONLY(d) : 0)
        }
        state = best;
        lost = !in_fork && (acknowledged & ~CONTENT(best)) != 0;
        mixed = !in_fork && (forked & CONTENT(best)) != 0
    fi
}
