/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/select/index.h"

#include "snapshot/select/glob.h"

#define GROUP_BYTES 4U

static struct mr_bytes key_of(uint8_t key[GROUP_BYTES + MR_CLUE_BYTES], uint32_t group,
                              struct mr_bytes clue)
{
    mr_put_le32(key, group);
    memcpy(key + GROUP_BYTES, clue.data, clue.length);
    return (struct mr_bytes){key, GROUP_BYTES + clue.length};
}

struct mr_shelf *mr_glob_index_find(const struct mr_glob_index *index, uint32_t group,
                                    struct mr_bytes clue)
{
    uint8_t key[GROUP_BYTES + MR_CLUE_BYTES];

    if (!(index->lengths & 1U << clue.length))
        return NULL;
    const uint32_t number = mr_blobs_find(&index->clues, key_of(key, group, clue));
    return number ? &index->shelves.items[number - 1] : NULL;
}

/* The clue that the fewest globs have so far, and of those the longest. */
static struct mr_bytes rarest_clue(const struct mr_glob_index *index, uint32_t group,
                                   struct mr_bytes glob)
{
    struct mr_bytes best = {0};
    uint32_t fewest = UINT32_MAX;

    for (struct mr_bytes text; (text = mr_glob_take_text(&glob)).length;) {
        const size_t length = MR_MIN(text.length, MR_CLUE_BYTES);

        for (size_t at = 0; at + length <= text.length; at++) {
            const struct mr_bytes clue = {text.data + at, length};
            const struct mr_shelf *shelf = mr_glob_index_find(index, group, clue);
            const uint32_t count = shelf ? shelf->count : 0;

            if (count < fewest || (count == fewest && length > best.length)) {
                fewest = count;
                best = clue;
            }
        }
    }
    return best;
}

int mr_glob_index_add(struct mr_glob_index *index, uint32_t group, struct mr_bytes glob,
                      struct mr_shelf **shelf, struct mr_error *error)
{
    const struct mr_bytes clue = rarest_clue(index, group, glob);
    uint8_t key[GROUP_BYTES + MR_CLUE_BYTES];
    uint32_t number = 0;

    *shelf = NULL;
    if (!clue.length)
        return 0;
    if (mr_blobs_add(&index->clues, key_of(key, group, clue), &number, error) ||
        (number > index->shelves.count && MR_PUSH(&index->shelves, (struct mr_shelf){0}, error)))
        return -1;
    index->lengths |= 1U << clue.length;
    *shelf = &index->shelves.items[number - 1];
    (*shelf)->count++;
    return 0;
}

void mr_glob_index_release(struct mr_glob_index *index)
{
    mr_blobs_release(&index->clues);
    MR_RELEASE(&index->shelves);
}
