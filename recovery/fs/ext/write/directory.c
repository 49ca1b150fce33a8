/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/directory.h"

#include "fs/ext/write/content.h"

int mr_ext_directories_init(struct mr_ext_directories *directories, struct mr_ext_target *target,
                            struct mr_error *error)
{
    *directories = (struct mr_ext_directories){
        .target = target,
        .open = {.volume = &target->volume, .inode.raw = malloc(target->volume.inode_bytes)},
    };
    return directories->open.inode.raw ? 0 : mr_fail_memory(error);
}

void mr_ext_directories_release(struct mr_ext_directories *directories)
{
    mr_ext_directory_release(&directories->open);
    free(directories->open.inode.raw);
    MR_RELEASE(&directories->created);
}

int mr_ext_add_entry(struct mr_ext_directories *directories, struct mr_bytes name,
                     struct mr_ext_inode inode, struct mr_error *error)
{
    directories->dirty = true;
    if (mr_ext_directory_add(&directories->open, name, inode, error))
        return -1;
    if (!LINUX_S_ISDIR(inode.raw->i_mode))
        return 0;
    const struct mr_ext_new_directory made = {inode.number, directories->open.inode.number, false};

    directories->subdirectory_count++;
    return MR_PUSH(&directories->created, made, error);
}

static int keep_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct mr_ext_directories *directories = context;
    struct mr_ext_directory *directory = &directories->open;

    if (mr_ext_is_dot(entry->name)) {
        if (entry->name.length == 2)
            directory->parent = entry->inode;
        return 0;
    }
    /* A link count of 1 means too many to count, and then entries have types. */
    directories->subdirectory_count +=
        directory->inode.raw->i_links_count == 1 && entry->type == EXT2_FT_DIR;
    return mr_ext_directory_keep(directory, entry, error);
}

static int compare_new(const void *number, const void *item)
{
    return MR_COMPARE(*(const uint32_t *)number,
                      ((const struct mr_ext_new_directory *)item)->inode);
}

int mr_ext_open_directory(struct mr_ext_directories *directories, uint32_t number,
                          struct mr_error *error)
{
    const struct mr_ext_volume *volume = &directories->target->volume;
    struct mr_ext_directory *directory = &directories->open;
    const struct mr_ext_inode inode = {number, directory->inode.raw};
    const struct mr_ext_entry_visitor visitor = {directories, keep_entry};
    struct mr_ext_new_directory *made = NULL;

    if (number && directory->inode.number == number)
        return 0;
    if (mr_ext_close_directory(directories, error) || mr_ext_inode_load(volume, inode, error))
        return -1;
    if (!inode.raw->i_links_count || !LINUX_S_ISDIR(inode.raw->i_mode))
        return mr_fail(error, MR_E_CORRUPT, "inode %u is not a directory", number);
    if (directories->created.count)
        made = bsearch(&number, directories->created.items, directories->created.count,
                       sizeof *made, compare_new);
    directory->names.count = directory->text.count = 0;
    directories->subdirectory_count = MR_MAX(inode.raw->i_links_count, 2U) - 2;
    if (made && !made->filled) {
        directory->parent = made->parent;
        directories->dirty = made->filled = true;
    } else if (mr_ext_visit_directory(volume, inode, &visitor, error)) {
        return -1;
    }
    directory->inode.number = number;
    return 0;
}

static int write_directory(struct mr_ext_directories *directories, struct mr_error *error)
{
    struct mr_ext_target *target = directories->target;
    struct mr_ext_directory *directory = &directories->open;
    const struct mr_ext_inode inode = directory->inode;
    const uint32_t links = directories->subdirectory_count + 2;

    if (mr_ext_quotas_charge(&target->quotas, inode.raw, -1, 0, error) ||
        mr_ext_detach_content(target, inode, error) || mr_ext_directory_lay_out(directory, error))
        return -1;
    inode.raw->osd1.linux1.l_i_version++; /* the incremental check goes by inodes that differ */
    inode.raw->i_links_count = (uint16_t)(links > EXT2_LINK_MAX ? 1 : links);
    if (mr_ext_attach_content(target, inode,
                              (struct mr_bytes){directory->blocks.items, directory->blocks.count},
                              error) ||
        mr_ext_quotas_charge(&target->quotas, inode.raw, 1, 0, error))
        return -1;
    return mr_ext_inode_store(&target->volume, inode, error);
}

int mr_ext_close_directory(struct mr_ext_directories *directories, struct mr_error *error)
{
    const int status = directories->dirty ? write_directory(directories, error) : 0;

    directories->dirty = false;
    directories->open.inode.number = 0;
    return status;
}

int mr_ext_finish_directories(struct mr_ext_directories *directories, struct mr_error *error)
{
    for (size_t i = 0; i < directories->created.count; i++) {
        if (!directories->created.items[i].filled &&
            mr_ext_open_directory(directories, directories->created.items[i].inode, error))
            return -1;
    }
    return mr_ext_close_directory(directories, error);
}
