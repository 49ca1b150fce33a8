/* SPDX-License-Identifier: GPL-3.0-or-later */
/* ZIP, and so Office's and OpenDocument's files: each member against the CRC in the directory. */
#include "testimony/checks.h"

#define END_BYTES 22U
#define MAX_COMMENT_BYTES 65535U
#define LOCATOR_BYTES 20U
#define WIDE_END_BYTES 56U
#define ENTRY_BYTES 46U
#define LOCAL_BYTES 30U
#define WIDE_EXTRA 0x0001U
#define ENCRYPTED 0x0001U
#define STORED 0U
#define DEFLATED 8U

struct directory {
    uint64_t offset_bytes;
    uint64_t length_bytes;
    bool is_split; /* the archive is one of several parts */
};

struct member {
    uint64_t offset_bytes;
    uint64_t packed_bytes;
    uint32_t crc;
    uint16_t flags;
    uint16_t method;
};

static bool read_wide_end(struct mr_exhibit *exhibit, uint64_t end_at, struct directory *directory)
{
    const uint8_t *locator = mr_exhibit_at(exhibit, end_at - LOCATOR_BYTES, LOCATOR_BYTES);

    if (!locator || memcmp(locator, "PK\6\7", 4) != 0)
        return true;
    const uint8_t *end = mr_exhibit_at(exhibit, mr_le64(locator + 8), WIDE_END_BYTES);

    if (!end || memcmp(end, "PK\6\6", 4) != 0)
        return false;
    *directory = (struct directory){mr_le64(end + 48), mr_le64(end + 40), mr_le32(end + 16) != 0};
    return true;
}

static bool find_directory(struct mr_exhibit *exhibit, struct directory *directory)
{
    const size_t length = (size_t)MR_MIN(exhibit->size_bytes, END_BYTES + MAX_COMMENT_BYTES);
    const uint8_t *tail = mr_exhibit_at(exhibit, exhibit->size_bytes - length, length);

    for (size_t back = END_BYTES; tail && back <= length; back++) {
        const uint8_t *end = tail + length - back;

        if (memcmp(end, "PK\5\6", 4) != 0 || END_BYTES + mr_le16(end + 20) != back)
            continue;
        *directory =
            (struct directory){mr_le32(end + 16), mr_le32(end + 12), mr_le16(end + 4) != 0};
        return read_wide_end(exhibit, exhibit->size_bytes - back, directory);
    }
    return false;
}

/* A number that does not fit its field stands in an extra one, in the order of the fields. */
static void widen(const uint8_t *entry, struct mr_bytes extra, struct member *member)
{
    for (size_t at = 0; at + 4 <= extra.length; at += 4U + mr_le16(extra.data + at + 2)) {
        size_t next = at + 4 + (mr_le32(entry + 24) == UINT32_MAX ? 8 : 0);

        if (mr_le16(extra.data + at) != WIDE_EXTRA)
            continue;
        if (member->packed_bytes == UINT32_MAX && next + 8 <= extra.length) {
            member->packed_bytes = mr_le64(extra.data + next);
            next += 8;
        }
        if (member->offset_bytes == UINT32_MAX && next + 8 <= extra.length)
            member->offset_bytes = mr_le64(extra.data + next);
    }
}

/* Moves `*at` to the next entry. */
static bool read_entry(struct mr_bytes entries, size_t *at, struct member *member)
{
    const uint8_t *entry = entries.data + *at;

    if (!mr_fits(*at, ENTRY_BYTES, entries.length) || memcmp(entry, "PK\1\2", 4) != 0)
        return false;
    *at += ENTRY_BYTES + mr_le16(entry + 28) + mr_le16(entry + 30) + mr_le16(entry + 32);
    if (*at > entries.length)
        return false;
    *member = (struct member){mr_le32(entry + 42), mr_le32(entry + 20), mr_le32(entry + 16),
                              mr_le16(entry + 8), mr_le16(entry + 10)};
    widen(entry, (struct mr_bytes){entry + ENTRY_BYTES + mr_le16(entry + 28), mr_le16(entry + 30)},
          member);
    return true;
}

static enum mr_says check_member(struct mr_exhibit *exhibit, const struct member *member)
{
    const uint8_t *local = mr_exhibit_at(exhibit, member->offset_bytes, LOCAL_BYTES);
    uint32_t crc = 0;

    if (!local || memcmp(local, "PK\3\4", 4) != 0)
        return MR_SAYS_BROKEN;
    uint64_t at = member->offset_bytes + LOCAL_BYTES + mr_le16(local + 26) + mr_le16(local + 28);

    if (member->flags & ENCRYPTED || (member->method != STORED && member->method != DEFLATED))
        return MR_SAYS_PLAUSIBLE;
    enum mr_says says = MR_SAYS_WHOLE;

    if (member->method == DEFLATED && member->packed_bytes)
        says = mr_inflate(exhibit, MR_DEFLATE_BARE, &at, &crc);
    else if (!mr_exhibit_crc(exhibit, at, member->packed_bytes, &crc))
        says = MR_SAYS_BROKEN;
    return says == MR_SAYS_WHOLE && crc != member->crc ? MR_SAYS_BROKEN : says;
}

static enum mr_says check_members(struct mr_exhibit *exhibit, struct mr_bytes entries)
{
    enum mr_says says = MR_SAYS_WHOLE;

    for (size_t at = 0; at < entries.length && says > MR_SAYS_BROKEN;) {
        struct member member;
        const enum mr_says one =
            read_entry(entries, &at, &member) ? check_member(exhibit, &member) : MR_SAYS_BROKEN;

        says = MR_MIN(says, one);
    }
    return says;
}

enum mr_says mr_check_zip(struct mr_exhibit *exhibit)
{
    struct directory directory;

    if (!find_directory(exhibit, &directory))
        return MR_SAYS_BROKEN;
    if (directory.is_split || directory.length_bytes > MR_DECODER_BYTES)
        return MR_SAYS_PLAUSIBLE;
    const size_t length = (size_t)directory.length_bytes;
    uint8_t *entries = malloc(length + 1);

    if (!entries)
        return MR_SAYS_NOTHING;
    const enum mr_says says = mr_exhibit_copy(exhibit, directory.offset_bytes, entries, length)
                                  ? check_members(exhibit, (struct mr_bytes){entries, length})
                                  : MR_SAYS_BROKEN;

    free(entries);
    return says;
}
