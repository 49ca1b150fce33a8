/* SPDX-License-Identifier: GPL-3.0-or-later */
/* SQLite's own quick check, on a file that it reads through the exhibit. */
#include <sqlite3.h>

#include "testimony/checks.h"

#define VFS_NAME "exhibit"

struct file {
    sqlite3_file base;
    struct mr_exhibit *exhibit;
};

static int close_file(sqlite3_file *file)
{
    (void)file;
    return SQLITE_OK;
}

static int read_file(sqlite3_file *file, void *buffer, int length, sqlite3_int64 offset)
{
    memset(buffer, 0, (size_t)length);
    return mr_exhibit_copy(((struct file *)file)->exhibit, (uint64_t)offset, buffer, (size_t)length)
               ? SQLITE_OK
               : SQLITE_IOERR_SHORT_READ;
}

static int give_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)((struct file *)file)->exhibit->size_bytes;
    return SQLITE_OK;
}

static int lock_file(sqlite3_file *file, int level)
{
    (void)file;
    (void)level;
    return SQLITE_OK;
}

static int control_file(sqlite3_file *file, int operation, void *argument)
{
    (void)file;
    (void)operation;
    (void)argument;
    return SQLITE_NOTFOUND;
}

/* With this, the library looks for no journal and takes no lock. */
static int characterize(sqlite3_file *file)
{
    (void)file;
    return SQLITE_IOCAP_IMMUTABLE;
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                     int *granted)
{
    static const sqlite3_io_methods methods = {.iVersion = 1,
                                               .xClose = close_file,
                                               .xRead = read_file,
                                               .xFileSize = give_size,
                                               .xLock = lock_file,
                                               .xUnlock = lock_file,
                                               .xFileControl = control_file,
                                               .xDeviceCharacteristics = characterize};

    (void)name;
    *(struct file *)file =
        (struct file){{flags & SQLITE_OPEN_MAIN_DB ? &methods : NULL}, vfs->pAppData};
    if (granted)
        *granted = SQLITE_OPEN_READONLY;
    return file->pMethods ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int give_path(sqlite3_vfs *vfs, const char *name, int size, char *path)
{
    (void)vfs;
    sqlite3_snprintf(size, path, "%s", name);
    return SQLITE_OK;
}

static enum mr_says run_check(sqlite3 *database)
{
    sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, "PRAGMA quick_check(1)", -1, &statement, NULL);

    if (code == SQLITE_OK)
        code = sqlite3_step(statement);
    const unsigned char *answer = code == SQLITE_ROW ? sqlite3_column_text(statement, 0) : NULL;
    /* It tests how the pages hang together, and not what the rows hold. */
    const enum mr_says says = answer && !strcmp((const char *)answer, "ok") ? MR_SAYS_PLAUSIBLE
                              : answer || code == SQLITE_CORRUPT || code == SQLITE_NOTADB
                                  ? MR_SAYS_BROKEN
                                  : MR_SAYS_NOTHING;

    sqlite3_finalize(statement);
    return says;
}

enum mr_says mr_check_sqlite(struct mr_exhibit *exhibit)
{
    const sqlite3_vfs *usual = sqlite3_vfs_find(NULL);
    sqlite3 *database = NULL;

    if (!usual)
        return MR_SAYS_NOTHING;
    sqlite3_vfs vfs = *usual;

    vfs.zName = VFS_NAME;
    vfs.szOsFile = sizeof(struct file);
    vfs.pAppData = exhibit;
    vfs.xOpen = open_file;
    vfs.xFullPathname = give_path;
    sqlite3_hard_heap_limit64(MR_DECODER_BYTES);
    sqlite3_vfs_register(&vfs, 0);
    const enum mr_says says =
        sqlite3_open_v2(VFS_NAME, &database, SQLITE_OPEN_READONLY, VFS_NAME) == SQLITE_OK
            ? run_check(database)
            : MR_SAYS_NOTHING;

    sqlite3_close(database);
    sqlite3_vfs_unregister(&vfs);
    return says;
}
