/* Making a pool. */
#include "admin/admin.h"

#include "admin/layout.h"
#include "fs/admin.h"
#include "members/enlist.h"
#include "members/members.h"
#include "members/quorum.h"
#include "mirror/resilver.h"

static int write_first_metadata(struct roster *roster, struct reason *why)
{
    struct mirrors *mirrors = mirrors_new(roster);
    struct meta *meta;
    int rc = meta_open(mirrors, &meta, why);

    if (rc == 0)
        rc = fs_format(meta);
    if (rc == 0)
        rc = quorum_claim(roster, 0);
    if (rc == 0) {
        pager_freeze(mirrors->pager);
        rc = resilver_create(mirrors);
    }
    if (rc == 0 && roster_list_absent(roster, why->text, sizeof(why->text)) > 0)
        rc = -EIO;
    meta_close(meta);
    mirrors_close(mirrors);
    return rc < 0 ? fail(why, rc, "cannot write the new pool: %s", strerror(-rc)) : 0;
}

int pool_create(struct pool_shape *shape, const struct disk_spec *disks, size_t count,
                struct reason *why)
{
    struct pool_options options = POOL_OPTIONS_DEFAULT;
    struct roster *roster = NULL;
    int rc = check_layout(shape, disks, count, why);

    options.stepped = true;
    if (rc == 0)
        rc = enlist_founders(shape, disks, count, &options, &roster, why);
    if (rc == 0)
        rc = write_first_metadata(roster, why);
    if (rc == 0)
        *shape = roster_shape(roster);
    if (roster && rc < 0)
        enlist_undo_founding(roster);
    members_close(roster);
    return rc;
}
