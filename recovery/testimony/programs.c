/* SPDX-License-Identifier: GPL-3.0-or-later */
/* ELF by its tables of segments and sections; PE by its sections and its checksum. */
#include "testimony/checks.h"

#define ELF_NO_BITS 8U
#define ELF_STRINGS 3U
#define PE_HEAD_BYTES 24U
#define PE_CHECKSUM_AT 88U
#define PE_SECTION_BYTES 40U

struct elf {
    struct mr_exhibit *exhibit;
    uint64_t word_bytes; /* of an address or an offset */
    bool big_endian;
};

/* UINT64_MAX past the end. */
static uint64_t field(const struct elf *elf, uint64_t at, uint64_t length)
{
    const uint8_t *bytes = mr_exhibit_at(elf->exhibit, at, (size_t)length);
    uint64_t value = bytes ? 0 : UINT64_MAX;

    for (uint64_t i = 0; bytes && i < length; i++)
        value = value << 8 | bytes[elf->big_endian ? i : length - 1 - i];
    return value;
}

static bool has_section(const struct elf *elf, uint64_t header)
{
    const uint64_t word = elf->word_bytes;
    const uint64_t type = field(elf, header + 4, 4);
    const uint64_t start = field(elf, header + 8 + 2 * word, word);
    const uint64_t length = field(elf, header + 8 + 3 * word, word);

    if (type != ELF_NO_BITS && !mr_fits(start, length, elf->exhibit->size_bytes))
        return false;
    return type != ELF_STRINGS || !length || mr_exhibit_byte(elf->exhibit, start + length - 1) == 0;
}

enum mr_says mr_check_elf(struct mr_exhibit *exhibit)
{
    const struct elf elf = {exhibit, mr_exhibit_byte(exhibit, 4) == 2 ? 8 : 4,
                            mr_exhibit_byte(exhibit, 5) == 2};
    const uint64_t word = elf.word_bytes;
    const uint64_t segments = field(&elf, 24 + word, word);
    const uint64_t sections = field(&elf, 24 + 2 * word, word);
    const uint64_t counts = 30 + 3 * word; /* the size and the count of each table's entries */
    const uint64_t segment_bytes = field(&elf, counts, 2);
    const uint64_t segment_count = field(&elf, counts + 2, 2);
    const uint64_t section_bytes = field(&elf, counts + 4, 2);
    const uint64_t section_count = field(&elf, counts + 6, 2);
    const uint64_t names = field(&elf, counts + 8, 2);

    if (names == UINT64_MAX ||
        !mr_fits(segments, segment_count * segment_bytes, exhibit->size_bytes))
        return MR_SAYS_BROKEN;
    if (names && names < section_count &&
        field(&elf, sections + names * section_bytes + 4, 4) != ELF_STRINGS)
        return MR_SAYS_BROKEN;
    for (uint64_t i = 1; i < section_count; i++) {
        if (!has_section(&elf, sections + i * section_bytes))
            return MR_SAYS_BROKEN;
    }
    return MR_SAYS_PLAUSIBLE;
}

/* The sum of its 16-bit words but the stored sum's, with the carries added in; and its length. */
static uint32_t pe_checksum(struct mr_exhibit *exhibit, uint64_t stored_at)
{
    uint64_t sum = 0;
    uint64_t at = 0;

    for (struct mr_bytes some; (some = mr_exhibit_from(exhibit, at)).length;) {
        for (size_t i = 0; i < some.length; i++, at++)
            sum += at - stored_at < 4 ? 0 : (uint64_t)some.data[i] << 8 * (at % 2);
    }
    while (sum >> 16)
        sum = (sum & 0xFFFF) + (sum >> 16);
    return (uint32_t)(sum + exhibit->size_bytes);
}

enum mr_says mr_check_pe(struct mr_exhibit *exhibit)
{
    const uint8_t *pointer = mr_exhibit_at(exhibit, 0x3C, 4);
    const uint64_t start = pointer ? mr_le32(pointer) : 0;
    const uint8_t *head = mr_exhibit_at(exhibit, start, PE_CHECKSUM_AT + 4);

    /* A program for DOS has nothing to test. */
    if (!head || memcmp(head, "PE\0\0", 4) != 0)
        return MR_SAYS_NOTHING;
    const uint32_t stored = mr_le32(head + PE_CHECKSUM_AT);
    const uint64_t table = start + PE_HEAD_BYTES + mr_le16(head + 20);

    for (uint64_t i = 0, count = mr_le16(head + 6); i < count; i++) {
        const uint8_t *section =
            mr_exhibit_at(exhibit, table + i * PE_SECTION_BYTES, PE_SECTION_BYTES);

        if (!section ||
            (mr_le32(section + 20) &&
             !mr_fits(mr_le32(section + 20), mr_le32(section + 16), exhibit->size_bytes)))
            return MR_SAYS_BROKEN;
    }
    if (!stored)
        return MR_SAYS_PLAUSIBLE;
    return pe_checksum(exhibit, start + PE_CHECKSUM_AT) == stored ? MR_SAYS_WHOLE : MR_SAYS_BROKEN;
}
