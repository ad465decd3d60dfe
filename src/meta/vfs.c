#include "meta/vfs.h"

#include <stdio.h>

struct database_file {
    sqlite3_file base;
    struct mirror_vfs *vfs;
};

static struct mirror_vfs *vfs_of(sqlite3_file *file)
{
    return ((struct database_file *)file)->vfs;
}

uint64_t mirror_vfs_size(const struct mirror_vfs *vfs)
{
    return vfs->mirrors ? pager_size(vfs->mirrors->pager) : (uint64_t)vfs->draft_pages * PAGE_BYTES;
}

static int read_mirrored(struct mirror_vfs *vfs, uint32_t number, uint8_t *page)
{
    if (pager_read(vfs->mirrors->pager, number, page))
        return 0;
    int rc = pager_take_fetched(vfs->mirrors->pager, number, page);
    if (rc == -ENOENT && vfs->may_miss)
        vfs->missed_page = number;
    else if (rc < 0)
        rc = mirrors_fetch_page(vfs->mirrors, number, page);
    vfs->met_lost_page |= rc == -EBADMSG;
    return rc;
}

static int read_page(struct mirror_vfs *vfs, uint32_t number, uint8_t *page)
{
    if (vfs->mirrors)
        return vfs->refuses_reads ? -EIO : read_mirrored(vfs, number, page);
    const uint8_t *drafted = map_pointer(&vfs->draft, number);
    if (drafted)
        memcpy(page, drafted, PAGE_BYTES);
    else
        memset(page, 0, PAGE_BYTES);
    return 0;
}

static void drop_drafted(struct mirror_vfs *vfs, uint32_t number)
{
    free(map_pointer(&vfs->draft, number));
    map_remove(&vfs->draft, number);
}

void mirror_vfs_move_draft(struct mirror_vfs *vfs, struct pager *pager)
{
    uint8_t page[PAGE_BYTES];

    pager_truncate(pager, vfs->draft_pages);
    for (uint32_t number = 1; number <= vfs->draft_pages; number++) {
        (void)read_page(vfs, number, page);
        drop_drafted(vfs, number);
        pager_write(pager, number, page);
    }
}

static int read_file(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    uint8_t page[PAGE_BYTES];
    size_t within = (size_t)offset % PAGE_BYTES;

    if ((uint64_t)offset >= mirror_vfs_size(vfs_of(file))) {
        memset(data, 0, (size_t)length);
        return SQLITE_IOERR_SHORT_READ;
    }
    if (within + (size_t)length > PAGE_BYTES ||
        read_page(vfs_of(file), (uint32_t)(offset / PAGE_BYTES) + 1, page) < 0)
        return SQLITE_IOERR_READ;
    memcpy(data, page + within, (size_t)length);
    return SQLITE_OK;
}

static int write_file(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct mirror_vfs *vfs = vfs_of(file);
    uint32_t number = (uint32_t)(offset / PAGE_BYTES) + 1;

    if (length != PAGE_BYTES || offset % PAGE_BYTES != 0)
        return SQLITE_IOERR_WRITE;
    if (vfs->mirrors) {
        pager_write(vfs->mirrors->pager, number, data);
    } else {
        pages_put(&vfs->draft, number, data);
        vfs->draft_pages = MAX(vfs->draft_pages, number);
    }
    return SQLITE_OK;
}

static int truncate_file(sqlite3_file *file, sqlite3_int64 size)
{
    struct mirror_vfs *vfs = vfs_of(file);
    uint32_t page_count = (uint32_t)(size / PAGE_BYTES);

    if (vfs->mirrors)
        pager_truncate(vfs->mirrors->pager, page_count);
    while (vfs->draft_pages > page_count)
        drop_drafted(vfs, vfs->draft_pages--);
    return SQLITE_OK;
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)mirror_vfs_size(vfs_of(file));
    return SQLITE_OK;
}

static int do_nothing(sqlite3_file *file)
{
    (void)file;
    return SQLITE_OK;
}

static int do_nothing_with(sqlite3_file *file, int argument)
{
    (void)argument;
    return do_nothing(file);
}

static int check_reserved_lock(sqlite3_file *file, int *reserved)
{
    *reserved = 0;
    return do_nothing(file);
}

static int file_control(sqlite3_file *file, int operation, void *argument)
{
    (void)file, (void)operation, (void)argument;
    return SQLITE_NOTFOUND;
}

static int sector_size(sqlite3_file *file)
{
    (void)file;
    return PAGE_BYTES;
}

static const sqlite3_io_methods METHODS = {
    .iVersion = 1,
    .xClose = do_nothing,
    .xRead = read_file,
    .xWrite = write_file,
    .xTruncate = truncate_file,
    .xSync = do_nothing_with,
    .xFileSize = file_size,
    .xLock = do_nothing_with,
    .xUnlock = do_nothing_with,
    .xCheckReservedLock = check_reserved_lock,
    .xFileControl = file_control,
    .xSectorSize = sector_size,
    .xDeviceCharacteristics = do_nothing,
};

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                     int *granted)
{
    (void)name;
    file->pMethods = flags & SQLITE_OPEN_MAIN_DB ? &METHODS : NULL;
    ((struct database_file *)file)->vfs = vfs->pAppData;
    if (granted)
        *granted = flags;
    return file->pMethods ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int delete_file(sqlite3_vfs *vfs, const char *name, int sync)
{
    (void)vfs, (void)name, (void)sync;
    return SQLITE_OK;
}

static int access_file(sqlite3_vfs *vfs, const char *name, int flags, int *exists)
{
    (void)vfs, (void)name, (void)flags;
    *exists = 0;
    return SQLITE_OK;
}

static int full_pathname(sqlite3_vfs *vfs, const char *name, int capacity, char *full)
{
    (void)vfs;
    snprintf(full, (size_t)capacity, "%s", name);
    return SQLITE_OK;
}

int mirror_vfs_register(struct mirror_vfs *vfs, struct mirrors *mirrors)
{
    const sqlite3_vfs *system = sqlite3_vfs_find("unix");

    if (!system)
        return SQLITE_ERROR;
    vfs->mirrors = mirrors;
    snprintf(vfs->name, sizeof(vfs->name), "mendfs-%p", (void *)vfs);
    vfs->base = (sqlite3_vfs){
        .iVersion = 1,
        .szOsFile = sizeof(struct database_file),
        .mxPathname = FILE_NAME_MAX,
        .zName = vfs->name,
        .pAppData = vfs,
        .xOpen = open_file,
        .xDelete = delete_file,
        .xAccess = access_file,
        .xFullPathname = full_pathname,
        .xRandomness = system->xRandomness,
        .xSleep = system->xSleep,
        .xCurrentTime = system->xCurrentTime,
    };
    return sqlite3_vfs_register(&vfs->base, 0);
}

void mirror_vfs_unregister(struct mirror_vfs *vfs)
{
    sqlite3_vfs_unregister(&vfs->base);
    pages_clear(&vfs->draft);
}
