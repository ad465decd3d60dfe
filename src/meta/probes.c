#include "meta/probes.h"

#include "meta/sql.h"

/* It sorts after every id, as the next one will. */
#define LAST "0x7fffffffffffffff"

int probe_appending(struct meta *meta)
{
    sql_script(meta,
               "SELECT count(*) FROM setting WHERE name = 'epoch' OR name > 'm';"
               "SELECT * FROM snapshot ORDER BY id DESC LIMIT 1;"
               "SELECT * FROM inode WHERE id = 1;"
               "SELECT * FROM entry WHERE parent = 1 ORDER BY cookie DESC LIMIT 1;"
               "REPLACE INTO inode (id, links) VALUES (" LAST ", 0);"
               "REPLACE INTO entry VALUES (" LAST ", x'', " LAST ", " LAST ", 0);"
               "REPLACE INTO extent VALUES (" LAST ", 0, 1, " LAST ", 0, 0);"
               "UPDATE stripe SET size = 1, short = 1 WHERE id = " LAST ";"
               "REPLACE INTO chunk VALUES (" LAST ", 0, 0, 1, 0);"
               "UPDATE extent SET stripe = " LAST " WHERE stripe = (SELECT stripe FROM tail);"
               "UPDATE old_extent SET stripe = " LAST " WHERE stripe = (SELECT stripe FROM tail);"
               "UPDATE stripe SET sharing = 2 WHERE id = " LAST ";"
               "REPLACE INTO tail VALUES (" LAST ", 0, zeroblob(65536))");
    int rc = meta_end(meta, -ECANCELED);
    return rc == -ECANCELED ? 0 : rc;
}

void probe_attributes(struct meta *meta, uint64_t inode)
{
    NUMBER(meta,
           "SELECT length(hex(target)) + iif(has_xattrs,"
           "  (SELECT count(hex(value)) FROM xattr WHERE inode = ?1), 0) FROM inode WHERE id = ?1",
           INT(inode));
}

uint64_t probe_next_unsummed(struct meta *meta, uint64_t after)
{
    return NUMBER(meta,
                  "SELECT stripe FROM chunk INDEXED BY chunk_unwell"
                  " WHERE state != 0 AND stripe > ? AND checksum = 0 ORDER BY stripe",
                  INT(after));
}
