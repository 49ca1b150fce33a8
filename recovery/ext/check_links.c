/* Names against link counts, and directories against the tree. */
#include "ext/check.h"

enum mark {
    UNSEEN,
    ON_PATH,
    SETTLED
};

/* What one tally says of one inode. */
struct account {
    struct mr_ext_checked *inode; /* NULL if it was not examined, or is free */
    const struct mr_ext_reference *references;
    size_t count;
};

struct cursor {
    struct mr_ext_tally *tally;
    size_t inode;
    size_t reference;
};

static int compare_references(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_ext_reference *)a)->inode,
                      ((const struct mr_ext_reference *)b)->inode);
}

static uint64_t next_number(const struct cursor *cursor)
{
    const struct mr_ext_tally *tally = cursor->tally;
    uint64_t number = UINT64_MAX;

    if (cursor->inode < tally->inodes.count)
        number = tally->inodes.items[cursor->inode].inode;
    if (cursor->reference < tally->references.count)
        number = MR_MIN(number, tally->references.items[cursor->reference].inode);
    return number;
}

static struct account take_account(struct cursor *cursor, uint32_t number)
{
    const struct mr_ext_tally *tally = cursor->tally;
    struct account account = {0};

    if (cursor->inode < tally->inodes.count && tally->inodes.items[cursor->inode].inode == number)
        account.inode = &tally->inodes.items[cursor->inode++];
    for (; cursor->reference < tally->references.count &&
           tally->references.items[cursor->reference].inode == number;
         cursor->reference++) {
        if (!account.count++)
            account.references = &tally->references.items[cursor->reference];
    }
    return account;
}

/* Checks the entries' types, notes a directory's parent, and counts the names. */
static size_t judge_entries(struct mr_verdict *verdict, const struct account *account)
{
    size_t names = 0;

    for (size_t i = 0; i < account->count; i++) {
        const struct mr_ext_reference *reference = &account->references[i];

        if (reference->type && reference->type != account->inode->type)
            mr_verdict_add(verdict, "wrong-type", "directory %u has the wrong type for inode %u",
                           reference->directory, reference->inode);
        if (reference->kind == MR_EXT_BY_NAME) {
            account->inode->parent = reference->directory;
            names++;
        }
    }
    return names;
}

static void judge_inode(struct mr_verdict *verdict, uint32_t number, const struct account *now,
                        const struct account *before)
{
    const int64_t added = (int64_t)now->count - (int64_t)before->count;

    if (!now->inode) {
        if (now->count && (added > 0 || before->inode))
            mr_verdict_add(verdict, "dangling-entry",
                           "directory %u names inode %u, which is not in use or does not count it",
                           now->references->directory, number);
        else if (!before->inode && added)
            mr_verdict_add(verdict, "link-count", "inode %u lost a name and still counts it",
                           number);
        return;
    }
    const bool directory = now->inode->type == EXT2_FT_DIR;
    const size_t names = judge_entries(verdict, now);
    const int64_t old_links = before->inode ? before->inode->links : 0;
    /* A directory with too many subdirectories to count says 1. */
    const bool uncounted = directory && (now->inode->links == 1 || old_links == 1);

    if (!names && !before->inode && number != EXT2_ROOT_INO)
        mr_verdict_add(verdict, "unreachable", "inode %u is in use and has no name", number);
    else if (!uncounted && now->inode->links - old_links != added)
        mr_verdict_add(verdict, "link-count", "inode %u counts %u links and has %lld", number,
                       now->inode->links, (long long)old_links + added);
    if (!directory)
        return;
    if (names > (number != EXT2_ROOT_INO))
        mr_verdict_add(verdict, "link-count", "directory %u has a second name", number);
    else if (now->inode->dot_dot && (names || number == EXT2_ROOT_INO) &&
             now->inode->dot_dot != (names ? now->inode->parent : EXT2_ROOT_INO))
        mr_verdict_add(verdict, "wrong-parent", "the \"..\" of directory %u is not its parent",
                       number);
}

static int compare_checked(const void *number, const void *item)
{
    return MR_COMPARE(*(const uint32_t *)number, ((const struct mr_ext_checked *)item)->inode);
}

static struct mr_ext_checked *parent_of(const struct mr_ext_tally *tally,
                                        const struct mr_ext_checked *directory)
{
    if (directory->inode == EXT2_ROOT_INO)
        return NULL;
    return bsearch(&directory->parent, tally->inodes.items, tally->inodes.count,
                   sizeof *tally->inodes.items, compare_checked);
}

/* With every directory named once, only a loop can keep one from the root. */
static void find_loops(struct mr_ext_tally *tally)
{
    for (size_t i = 0; i < tally->inodes.count; i++) {
        struct mr_ext_checked *at = &tally->inodes.items[i];

        if (at->type != EXT2_FT_DIR)
            continue;
        for (; at && at->mark == UNSEEN; at = parent_of(tally, at))
            at->mark = ON_PATH;
        if (at && at->mark == ON_PATH)
            mr_verdict_add(tally->verdict, "unreachable", "directory %u lies inside itself",
                           at->inode);
        for (at = &tally->inodes.items[i]; at && at->mark == ON_PATH; at = parent_of(tally, at))
            at->mark = SETTLED;
    }
}

void mr_ext_judge_links(struct mr_ext_tally *now, struct mr_ext_tally *before)
{
    struct cursor present = {.tally = now};
    struct cursor past = {.tally = before};

    MR_SORT(&now->references, compare_references);
    MR_SORT(&before->references, compare_references);
    if (!before->volume.fs && (!now->inodes.count || now->inodes.items[0].inode != EXT2_ROOT_INO ||
                               now->inodes.items[0].type != EXT2_FT_DIR))
        mr_verdict_add(now->verdict, "system-file", "the root directory is missing");
    for (;;) {
        const uint64_t number = MR_MIN(next_number(&present), next_number(&past));

        if (number == UINT64_MAX)
            break;
        const struct account account = take_account(&present, (uint32_t)number);
        const struct account old_account = take_account(&past, (uint32_t)number);

        judge_inode(now->verdict, (uint32_t)number, &account, &old_account);
    }
    find_loops(now);
}
