/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/changes.h"

#include "snapshot/snapshot.h"

#define ID_BYTES 4

static struct mr_bytes encode(struct mr_entry_key key, uint8_t bytes[ID_BYTES + MR_MAX_NAME_BYTES])
{
    const size_t length = MR_MIN(key.name.length, MR_MAX_NAME_BYTES);

    mr_put_le32(bytes, key.directory_id);
    if (length)
        memcpy(bytes + ID_BYTES, key.name.data, length);
    return (struct mr_bytes){bytes, ID_BYTES + length};
}

int mr_key_add(struct mr_blobs *pool, struct mr_entry_key key, uint32_t *number,
               struct mr_error *error)
{
    uint8_t bytes[ID_BYTES + MR_MAX_NAME_BYTES];

    return mr_blobs_add(pool, encode(key, bytes), number, error);
}

uint32_t mr_key_find(const struct mr_blobs *pool, struct mr_entry_key key)
{
    uint8_t bytes[ID_BYTES + MR_MAX_NAME_BYTES];

    return mr_blobs_find(pool, encode(key, bytes));
}

struct mr_entry_key mr_key(const struct mr_blobs *pool, uint32_t number)
{
    const struct mr_bytes bytes = mr_blob(pool, number);

    return (struct mr_entry_key){mr_le32(bytes.data),
                                 {bytes.data + ID_BYTES, bytes.length - ID_BYTES}};
}

int mr_changes_add(struct mr_changes *changes, struct mr_entry_key key, struct mr_change change,
                   struct mr_error *error)
{
    uint32_t number;

    if (MR_RESERVE(&changes->each, changes->each.count + 1, error) ||
        mr_key_add(&changes->keys, key, &number, error))
        return -1;

    struct mr_change *held = &changes->each.items[number - 1];

    if (number > changes->each.count) {
        changes->each.count = number;
        *held = change;
    }
    held->since_ns = MR_MIN(held->since_ns, change.since_ns);
    held->written |= change.written;
    held->relinked |= change.relinked;
    held->unheard |= change.unheard;
    return 0;
}

int mr_changes_merge(struct mr_changes *changes, const struct mr_changes *from,
                     struct mr_error *error)
{
    if (from->lost_since_ns)
        mr_changes_lose(changes, from->lost_since_ns);
    if (!changes->deaf_since_ns)
        changes->deaf_since_ns = from->deaf_since_ns;
    for (uint32_t i = 0; i < from->each.count; i++)
        if (!from->each.items[i].done &&
            mr_changes_add(changes, mr_key(&from->keys, i + 1), from->each.items[i], error))
            return -1;
    return 0;
}

void mr_changes_lose(struct mr_changes *changes, int64_t since_ns)
{
    if (!changes->lost_since_ns || since_ns < changes->lost_since_ns)
        changes->lost_since_ns = since_ns;
}

void mr_changes_release(struct mr_changes *changes)
{
    mr_blobs_release(&changes->keys);
    MR_RELEASE(&changes->each);
    *changes = (struct mr_changes){0};
}

void mr_backlog_add(struct mr_backlog *backlog, int64_t since_ns)
{
    backlog->since_ns = backlog->count++ ? MR_MIN(backlog->since_ns, since_ns) : since_ns;
}

void mr_backlog_add_changes(struct mr_backlog *backlog, const struct mr_changes *changes)
{
    if (changes->lost_since_ns)
        mr_backlog_add(backlog, changes->lost_since_ns);
    if (changes->deaf_since_ns)
        mr_backlog_add(backlog, changes->deaf_since_ns);
    for (size_t i = 0; i < changes->each.count; i++)
        if (!changes->each.items[i].done)
            mr_backlog_add(backlog, changes->each.items[i].since_ns);
}

void mr_backlog_add_ids(struct mr_backlog *backlog, const struct mr_changes *by_id)
{
    struct mr_backlog own = {0};

    mr_backlog_add_changes(&own, by_id);
    if (backlog->count == 0)
        *backlog = own;
    else if (own.count)
        backlog->since_ns = MR_MIN(backlog->since_ns, own.since_ns);
}
