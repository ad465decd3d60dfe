/* The bounds of the search, and the state. pool.pml explains the terms. */

/* The pool has N disks, all of them voters, and R is its parity. N is at most 6. */
#ifndef N
#define N 3
#endif
#ifndef R
#define R 1
#endif
#define F (R > (N - 1) / 2 -> R : (N - 1) / 2)

/* How often each thing may happen in one run. */
#ifndef MOUNTS
#define MOUNTS 1 /* of the pool for writing, after the one in which the run begins */
#endif
#ifndef FORKS
#define FORKS 1 /* mounts of the copy; with MOUNTS, at most 4 */
#endif
#ifndef COMMITS
#define COMMITS 1 /* at most 5 */
#endif
#ifndef OUTAGES
#define OUTAGES 1 /* a disk goes away, or is absent from a mount for writing */
#endif
#ifndef RESTORES
#define RESTORES 1 /* a disk's label, its mirror or both are replaced by the copy's */
#endif
#ifndef MOVES
#define MOVES 0 /* a sound mirror is moved to another disk */
#endif

/* What may happen at all. */
#ifndef CRASHES
#define CRASHES true
#endif
#ifndef ANY_ORDER
#define ANY_ORDER true /* or else a write reaches the disks in the order of their numbers */
#endif
#ifndef IN_PARTS
#define IN_PARTS true /* or else a disk is restored only in whole */
#endif

/* The protocol: the present one, that of format 1, or the present one without a defence. */
#define PRESENT 0
#define FORMAT_1 1
#define NO_PLAUSIBILITY 2
#define NO_HISTORY 3
#define NO_FLOOR 4
#define NO_SETTLING 5
#define NO_DROPPING 6
#define EARLY_CHECKPOINT 7
#ifndef RULE
#define RULE PRESENT
#endif

/* Which faults may coincide. */
#ifndef AT_ONCE
#define AT_ONCE R
#endif
#define PROMISED 0    /* that many faulty disks */
#define ANY_OUTAGES 1 /* that many away, however many others have missed writes */
#define ANY_MIRRORS 2 /* also any number of restored mirrors; then only the floor is owed */
#ifndef FAULTS
#define FAULTS PROMISED
#endif

/* What must not happen: one of these, or of `lost`, `mixed` and `refused`. */
#define MISLED (lost || mixed)
#define MISLED_OR_REFUSED (MISLED || refused)
#ifndef FAILURE
#define FAILURE MISLED_OR_REFUSED
#endif

/* Sets are bit masks. */
#define ONLY(member) (1 << (member))
#define HAS(set, member) (((set) >> (member)) & 1)
#define ALL_DISKS (ONLY(N) - 1)
#define SIZE(s) (HAS(s, 0) + HAS(s, 1) + HAS(s, 2) + HAS(s, 3) + HAS(s, 4) + HAS(s, 5))

/*
 * Mounts are numbered as they happen. A label or a state is named by the mount that made it and by
 * its count within that mount. Names never repeat, so they stand for the random tags and hashes.
 * Between disks the protocol only tests them for equality: it ranks by VERSION and SEQUENCE.
 */
#define PER_MOUNT 6
#define NAME(mount, count) ((mount) * PER_MOUNT + (count))
#define MOUNT_OF(name) ((name) / PER_MOUNT)
#define COUNT_OF(name) ((name) % PER_MOUNT)
#define NONE 255
#define RECOVERIES (1 | 1 << 6 | 1 << 12 | 1 << 18 | 1 << 24) /* each mount's first state */
#define OWN_UP_TO(name) ((ONLY(COUNT_OF(name) + 1) - 1) << NAME(MOUNT_OF(name), 0))

#define VERSION(tag) (mounts[MOUNT_OF(tag)].generation * PER_MOUNT + COUNT_OF(tag))
#define PARENT(tag) (COUNT_OF(tag) > 0 -> (tag) - 1 : mounts[MOUNT_OF(tag)].parent)
#define LINEAGE(tag) (mounts[MOUNT_OF(tag)].lineage | OWN_UP_TO(tag))
#define SEQUENCE(state) (mounts[MOUNT_OF(state)].sequence + COUNT_OF(state))
#define HISTORY(state) MOUNT_OF(state)
#define CONTENT(state) (mounts[MOUNT_OF(state)].content | OWN_UP_TO(state))

/* What the labels and states of one mount have in common. */
typedef Mount {
    int lineage;  /* the ancestors of its first label */
    int content;  /* the states that led to its first state */
    byte parent;  /* of its first label */
    byte generation;
    byte sequence /* of its first state */
}

typedef Label {
    byte tag;
    byte generation; /* the highest that it has seen begin */
    byte mirrors;    /* the disks that it lists */
    byte floor       /* a state, whose history is also the label's */
}

Mount mounts[1 + MOUNTS + FORKS];
byte mount; /* the latest */

/* The disks of the pool, and then those of the copy. One daemon runs at a time, on either set. */
Label labels[2 * N];
int chains[2 * N]; /* the states that a mirror can show; along a chain, names ascend */
bool copied;
bool in_fork;
#define HERE(disk) (in_fork * N + (disk))
#define TAG_ON(disk) labels[HERE(disk)].tag
#define CHAIN_ON(disk) chains[HERE(disk)]

/* The memory of the daemon, which a crash wipes. */
mtype = { Unmounted, Settling, Claiming, Recovering, Listing, Idle, Committing, Changing, Closing };
mtype phase;
Label current;
byte next_tag;
byte state;          /* the last that it logged or is logging */
byte checkpointed;   /* the last of which it began a checkpoint */
byte online;         /* disks */
byte usable;         /* mirrors */
byte label_due;      /* the disks to which `current` is still to be written */
byte record_due;     /* the mirrors to which `state` is */
byte checkpoint_due; /* the mirrors that are still to checkpoint */

/* What only an onlooker knows. */
byte away;          /* only while mounted: each opening chooses afresh */
byte bad_labels;    /* restored, or left behind by a settled label */
byte bad_mirrors;   /* restored, or left behind by a record, and not yet made good */
int acknowledged;   /* the commits that the pool must keep */
int forked;         /* the states that a fork wrote */
bool fork_is_fresh; /* the copy has been mounted since the last restore */
bool lost, mixed, refused;
byte forks, commits, outages, restores, moves;

/* The onlooker keeps accounts of the pool, and none of the copy. */
#define IN_POOL(disks) (in_fork -> 0 : (disks))

/* The choices of one step, which clears them. */
byte picked, contenders;
bool with_label, with_mirror;

/* Hidden variables are not saved, so they have no meaning outside a d_step. */
hidden byte d, e, turn, votes;
hidden int name;

#define PICK(set) \
    if \
    :: HAS(set, 0) -> picked = 0 \
    :: HAS(set, 1) -> picked = 1 \
    :: HAS(set, 2) -> picked = 2 \
    :: HAS(set, 3) -> picked = 3 \
    :: HAS(set, 4) -> picked = 4 \
    :: HAS(set, 5) -> picked = 5 \
    fi

#define ASSIGN(to, from) \
    to.tag = from.tag; \
    to.generation = from.generation; \
    to.mirrors = from.mirrors; \
    to.floor = from.floor
