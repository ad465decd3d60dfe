#include "meta/snapshots.h"

#include "meta/sql.h"

#define SELECT_SNAPSHOT "SELECT id, slot, created, first_id, state, mended, name FROM snapshot"

static int take_row(struct meta *meta, sqlite3_stmt *row, struct snapshot *snapshot)
{
    bool found = sql_next(meta, row);

    *snapshot = (struct snapshot){0};
    if (found) {
        snapshot->id = column(row, 0);
        snapshot->slot = (unsigned)(column(row, 1) % SLOTS);
        snapshot->created = (int64_t)column(row, 2);
        snapshot->first_id = column(row, 3);
        snapshot->state = (enum snapshot_state)column(row, 4);
        snapshot->mended = column(row, 5);
        column_string(row, 6, snapshot->name, sizeof(snapshot->name));
    }
    return sql_stop(meta, row, found);
}

/* Slots are taken in turn, so one is used again as late as can be. */
int snapshot_add(struct meta *meta, struct snapshot *snapshot)
{
    uint64_t now = sql_epochs(meta)->now;

    for (snapshot->id = now + 1; snapshot->id <= now + SLOTS; snapshot->id++) {
        snapshot->slot = (unsigned)(snapshot->id % SLOTS);
        if (snapshot->slot == 0 ||
            NUMBER(meta, "SELECT 1 FROM snapshot WHERE slot = ?", INT(snapshot->slot)))
            continue;
        CHANGE(meta, "INSERT INTO snapshot VALUES (?, ?, ?, ?, ?, ?, 0)", INT(snapshot->id),
               NAME(snapshot->name), INT(snapshot->created), INT(snapshot->slot),
               INT(snapshot->first_id), INT(SNAPSHOT_LISTED));
        meta_set_number(meta, EPOCH, snapshot->id);
        sql_forget_epochs(meta);
        return sql_status(meta);
    }
    return -EBUSY;
}

void snapshot_set_state(struct meta *meta, uint64_t id, enum snapshot_state state)
{
    CHANGE(meta, "UPDATE snapshot SET state = ? WHERE id = ?", INT(state), INT(id));
    sql_forget_epochs(meta);
}

int snapshot_named(struct meta *meta, const char *name, struct snapshot *snapshot)
{
    return take_row(meta,
                    QUERY(meta, SELECT_SNAPSHOT " WHERE state = ? AND name = ?",
                          INT(SNAPSHOT_LISTED), NAME(name)),
                    snapshot);
}

int snapshot_next(struct meta *meta, uint64_t after, struct snapshot *snapshot)
{
    return take_row(meta,
                    QUERY(meta, SELECT_SNAPSHOT " WHERE +state = ? AND id > ? ORDER BY id",
                          INT(SNAPSHOT_LISTED), INT(after)),
                    snapshot);
}

int snapshot_of(struct meta *meta, uint64_t inode, struct snapshot *snapshot)
{
    return take_row(meta,
                    QUERY(meta, SELECT_SNAPSHOT " WHERE slot = ? AND +state < ?",
                          INT(slot_of(inode)), INT(SNAPSHOT_PURGING)),
                    snapshot);
}

uint64_t snapshot_id_of(struct meta *meta, uint64_t inode)
{
    struct snapshot snapshot;

    (void)snapshot_of(meta, inode, &snapshot);
    return snapshot.id;
}

uint64_t snapshot_next_in(struct meta *meta, enum snapshot_state state, uint64_t after)
{
    return NUMBER(meta, "SELECT id FROM snapshot WHERE +state = ? AND id > ? ORDER BY id",
                  INT(state), INT(after));
}

uint64_t snapshot_count(struct meta *meta)
{
    return NUMBER(meta, "SELECT count(*) FROM snapshot WHERE state = ?", INT(SNAPSHOT_LISTED));
}

bool snapshot_any(struct meta *meta)
{
    return sql_epochs(meta)->newest != 0;
}

uint64_t snapshot_bytes(struct meta *meta)
{
    /* An overlap that is out of date can take it below 0. */
    return (uint64_t)MAX((int64_t)meta_number(meta, "snapshot_bytes"), 0);
}
