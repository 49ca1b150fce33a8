/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Names against link counts, and directories against the tree. */
#include "fs/ext/check/state.h"

enum mark {
    UNSEEN,
    ON_PATH,
    SETTLED
};

/* What one tally says of one inode. */
struct account {
    const struct mr_ext_checked *inode; /* NULL if it was not examined, or is free */
    int64_t references;
    uint32_t stray_from; /* a directory that names it though it is not in the tally */
};

struct cursor {
    const struct mr_ext_tally *tally;
    size_t inode;
    size_t stray;
};

/* Inodes, directories and references all start with the inode's number. */
static int compare_numbers(const void *a, const void *b)
{
    return MR_COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

#define FIND(array, number)                                                                        \
    ((array)->count ? bsearch(&(number), (array)->items, (array)->count, sizeof *(array)->items,   \
                              compare_numbers)                                                     \
                    : NULL)

int mr_ext_count_reference(struct mr_ext_tally *tally, struct mr_ext_reference reference,
                           struct mr_error *error)
{
    struct mr_ext_checked *inode = FIND(&tally->inodes, reference.inode);
    struct mr_ext_checked_directory *directory;

    if (reference.kind == MR_EXT_BY_DOT_DOT &&
        (directory = FIND(&tally->directories, reference.directory)))
        directory->dot_dot = reference.inode;
    if (!inode)
        return MR_PUSH(&tally->strays, reference, error);
    inode->references++;
    if (reference.type && reference.type != inode->type)
        mr_verdict_add(tally->verdict, "wrong-type", "directory %u has the wrong type for inode %u",
                       reference.directory, reference.inode);
    if (reference.kind != MR_EXT_BY_NAME)
        return 0;
    if (inode->names < 2)
        inode->names++;
    if (inode->type == EXT2_FT_DIR && (directory = FIND(&tally->directories, reference.inode)))
        directory->parent = reference.directory;
    return 0;
}

static uint64_t next_number(const struct cursor *cursor)
{
    const struct mr_ext_tally *tally = cursor->tally;
    uint64_t number = UINT64_MAX;

    if (cursor->inode < tally->inodes.count)
        number = tally->inodes.items[cursor->inode].inode;
    if (cursor->stray < tally->strays.count)
        number = MR_MIN(number, tally->strays.items[cursor->stray].inode);
    return number;
}

static struct account take_account(struct cursor *cursor, uint32_t number)
{
    const struct mr_ext_tally *tally = cursor->tally;
    struct account account = {0};

    if (cursor->inode < tally->inodes.count && tally->inodes.items[cursor->inode].inode == number) {
        account.inode = &tally->inodes.items[cursor->inode++];
        account.references = account.inode->references;
    }
    while (cursor->stray < tally->strays.count &&
           tally->strays.items[cursor->stray].inode == number) {
        account.stray_from = tally->strays.items[cursor->stray++].directory;
        account.references++;
    }
    return account;
}

static void judge_inode(struct mr_verdict *verdict, uint32_t number, const struct account *now,
                        const struct account *before)
{
    const int64_t added = now->references - before->references;

    if (!now->inode) {
        if (now->references && (added > 0 || before->inode))
            mr_verdict_add(verdict, "dangling-entry",
                           "directory %u names inode %u, which is not in use or does not count it",
                           now->stray_from, number);
        else if (!before->inode && added)
            mr_verdict_add(verdict, "link-count", "inode %u lost a name and still counts it",
                           number);
        return;
    }
    const bool directory = now->inode->type == EXT2_FT_DIR;
    const int64_t old_links = before->inode ? before->inode->links : 0;
    /* A directory with too many subdirectories to count says 1. */
    const bool uncounted = directory && (now->inode->links == 1 || old_links == 1);

    if (!now->inode->names && !before->inode && number != EXT2_ROOT_INO)
        mr_verdict_add(verdict, "unreachable", "inode %u is in use and has no name", number);
    else if (!uncounted && now->inode->links - old_links != added)
        mr_verdict_add(verdict, "link-count", "inode %u counts %u links and has %lld", number,
                       now->inode->links, (long long)old_links + added);
    if (directory && now->inode->names > (number != EXT2_ROOT_INO))
        mr_verdict_add(verdict, "link-count", "directory %u has a second name", number);
}

static struct mr_ext_checked_directory *parent_of(const struct mr_ext_tally *tally,
                                                  const struct mr_ext_checked_directory *directory)
{
    return directory->inode == EXT2_ROOT_INO ? NULL : FIND(&tally->directories, directory->parent);
}

/* With every directory named once, only a loop can keep one from the root. */
static void judge_place(const struct mr_ext_tally *tally,
                        struct mr_ext_checked_directory *directory)
{
    const uint32_t parent = directory->inode == EXT2_ROOT_INO ? EXT2_ROOT_INO : directory->parent;
    struct mr_ext_checked_directory *at = directory;

    if (parent && directory->dot_dot && directory->dot_dot != parent)
        mr_verdict_add(tally->verdict, "wrong-parent",
                       "the \"..\" of directory %u is not its parent", directory->inode);
    for (; at && at->mark == UNSEEN; at = parent_of(tally, at))
        at->mark = ON_PATH;
    if (at && at->mark == ON_PATH)
        mr_verdict_add(tally->verdict, "unreachable", "directory %u lies inside itself", at->inode);
    for (at = directory; at && at->mark == ON_PATH; at = parent_of(tally, at))
        at->mark = SETTLED;
}

void mr_ext_judge_links(struct mr_ext_tally *now, struct mr_ext_tally *before)
{
    struct cursor present = {.tally = now};
    struct cursor past = {.tally = before};

    MR_SORT(&now->strays, compare_numbers);
    MR_SORT(&before->strays, compare_numbers);
    if (!before->volume.fs &&
        (!now->directories.count || now->directories.items[0].inode != EXT2_ROOT_INO))
        mr_verdict_add(now->verdict, "system-file", "the root directory is missing");
    for (;;) {
        const uint64_t number = MR_MIN(next_number(&present), next_number(&past));

        if (number == UINT64_MAX)
            break;
        const struct account account = take_account(&present, (uint32_t)number);
        const struct account old_account = take_account(&past, (uint32_t)number);

        judge_inode(now->verdict, (uint32_t)number, &account, &old_account);
    }
    for (size_t i = 0; i < now->directories.count; i++)
        judge_place(now, &now->directories.items[i]);
}
