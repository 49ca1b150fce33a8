/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Makes, with libntfs-3g alone, what would take minutes through a mount:
 *
 *   ntfs_fill IMAGE files NAME COUNT BYTES    a directory of files, each filled with its number
 *   ntfs_fill IMAGE comb NAME COUNT STRIDE    a file of every STRIDEth free cluster, COUNT at most
 */
#include <err.h>

#include "base/bytes.h"
#include "fs/ntfs/write/library.h"

static ntfs_inode *create(ntfs_inode *parent, const char *text, mode_t type)
{
    int length = 0;
    ntfschar *name = ntfs_str2ucs(text, &length);
    ntfs_inode *ni = name ? ntfs_create(parent, 0, name, (u8)length, type) : NULL;

    if (!ni)
        err(1, "cannot create %s", text);
    ntfs_ucsfree(name);
    return ni;
}

static uint8_t *numbered(uint64_t number, size_t length)
{
    uint8_t *bytes = malloc(length + 8);

    if (!bytes)
        err(1, "no buffer");
    for (size_t at = 0; at < length; at += 8)
        mr_put_le64(bytes + at, number + 1);
    return bytes;
}

static void make_files(ntfs_inode *directory, uint64_t count, size_t size)
{
    for (uint64_t i = 0; i < count; i++) {
        char name[32];
        uint8_t *content = numbered(i, size);

        snprintf(name, sizeof name, "file-%llu", (unsigned long long)i);
        ntfs_inode *ni = create(directory, name, S_IFREG);

        if ((size && ntfs_attr_data_write(ni, AT_UNNAMED, 0, (char *)content, size, 0) < 0) ||
            ntfs_inode_close_in_dir(ni, directory))
            err(1, "cannot write %s", name);
        free(content);
    }
}

static runlist_element *take_teeth(ntfs_volume *vol, s64 count, s64 stride, s64 *taken)
{
    runlist_element *runs = calloc((size_t)mr_round_up((uint64_t)count + 1, 4096), sizeof *runs);
    uint8_t *bitmap = ntfs_attr_readall(vol->lcnbmp_ni, AT_DATA, AT_UNNAMED, 0, NULL);

    if (!runs || !bitmap)
        err(1, "cannot read the bitmap");
    *taken = 0;
    for (LCN lcn = 0; lcn < vol->nr_clusters && *taken < count; lcn += stride) {
        if (ntfs_bit_get(bitmap, (u64)lcn))
            continue;
        uint8_t *content = numbered((uint64_t)*taken, vol->cluster_size);

        if (ntfs_bitmap_set_bit(vol->lcnbmp_na, lcn) ||
            ntfs_cluster_write(vol, lcn, 1, content) != 1)
            err(1, "cannot take a cluster");
        runs[*taken] = (runlist_element){*taken, lcn, 1};
        ++*taken;
        free(content);
    }
    runs[*taken] = (runlist_element){*taken, LCN_ENOENT, 0};
    free(bitmap);
    return runs;
}

static void make_comb(ntfs_inode *ni, s64 count, s64 stride)
{
    ntfs_attr *na = ntfs_attr_open(ni, AT_DATA, AT_UNNAMED, 0);

    if (!na || ntfs_attr_force_non_resident(na))
        err(1, "cannot open the file");
    free(na->rl);
    na->rl = take_teeth(ni->vol, count, stride, &count);
    na->allocated_size = na->data_size = na->initialized_size = count * ni->vol->cluster_size;
    NAttrSetFullyMapped(na);
    ntfs_attr_search_ctx *search = NULL;

    if (ntfs_attr_update_mapping_pairs(na, 0) || !(search = ntfs_attr_get_search_ctx(ni, NULL)) ||
        ntfs_attr_lookup(AT_DATA, AT_UNNAMED, 0, CASE_SENSITIVE, 0, NULL, 0, search))
        err(1, "cannot attach the clusters");
    search->attr->data_size = search->attr->initialized_size = search->attr->allocated_size;
    ntfs_inode_mark_dirty(search->ntfs_ino);
    ni->data_size = na->data_size;
    ntfs_attr_put_search_ctx(search);
    ntfs_attr_close(na);
}

int main(int count, char **words)
{
    if (count != 6)
        errx(2, "usage: ntfs_fill IMAGE files|comb NAME COUNT BYTES|STRIDE");
    const bool is_comb = strcmp(words[2], "comb") == 0;
    ntfs_volume *vol = ntfs_mount(words[1], NTFS_MNT_NONE);
    ntfs_inode *root = vol ? ntfs_inode_open(vol, FILE_root) : NULL;

    if (!root)
        err(1, "cannot mount %s", words[1]);
    ntfs_inode *ni = create(root, words[3], is_comb ? S_IFREG : S_IFDIR);

    if (ntfs_inode_close(root))
        err(1, "cannot close the root");
    if (is_comb)
        make_comb(ni, strtoll(words[4], NULL, 10), strtoll(words[5], NULL, 10));
    else
        make_files(ni, strtoull(words[4], NULL, 10), strtoul(words[5], NULL, 10));
    if (ntfs_inode_close(ni) || ntfs_umount(vol, FALSE))
        err(1, "cannot unmount");
    return 0;
}
