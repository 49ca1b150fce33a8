/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * MFT records and their attributes, parsed from a buffer. Whatever a function here hands out lies
 * within that buffer, however corrupt it is.
 */
#ifndef MR_FS_NTFS_READ_RECORD_H
#define MR_FS_NTFS_READ_RECORD_H

#include "base/bytes.h"

enum mr_ntfs_system_file {
    MR_NTFS_MFT,
    MR_NTFS_MIRROR,
    MR_NTFS_LOG,
    MR_NTFS_VOLUME,
    MR_NTFS_ATTRDEF,
    MR_NTFS_ROOT,
    MR_NTFS_BITMAP,
    MR_NTFS_BOOT,
    MR_NTFS_BAD_CLUSTERS,
    MR_NTFS_SECURE,
    MR_NTFS_UPCASE,
    MR_NTFS_EXTEND,
    MR_NTFS_SYSTEM_FILES = 16,
};

enum mr_ntfs_attribute_type {
    MR_NTFS_AT_STANDARD = 0x10,
    MR_NTFS_AT_LIST = 0x20,
    MR_NTFS_AT_NAME = 0x30,
    MR_NTFS_AT_OBJECT_ID = 0x40,
    MR_NTFS_AT_SECURITY = 0x50,
    MR_NTFS_AT_LABEL = 0x60,
    MR_NTFS_AT_VOLUME = 0x70,
    MR_NTFS_AT_DATA = 0x80,
    MR_NTFS_AT_INDEX_ROOT = 0x90,
    MR_NTFS_AT_INDEX_BLOCKS = 0xa0,
    MR_NTFS_AT_BITMAP = 0xb0,
    MR_NTFS_AT_REPARSE = 0xc0,
    MR_NTFS_AT_EA_INFORMATION = 0xd0,
    MR_NTFS_AT_EA = 0xe0,
    MR_NTFS_AT_UTILITY = 0x100,
};

/* Of a record. */
#define MR_NTFS_IN_USE 0x0001U
#define MR_NTFS_IS_DIRECTORY 0x0002U

/* Of an attribute. */
#define MR_NTFS_COMPRESSED 0x00ffU
#define MR_NTFS_ENCRYPTED 0x4000U
#define MR_NTFS_SPARSE 0x8000U

/* Of a file, as in a node's native_flags. */
#define MR_NTFS_FILE_SYSTEM 0x0004U
#define MR_NTFS_FILE_DIRECTORY 0x0010U /* from the record: it tells a junction from a file link */
#define MR_NTFS_FILE_ENCRYPTED 0x4000U
/* Ours, for a directory whose $STANDARD_INFORMATION has the version number 1. */
#define MR_NTFS_FILE_CASE_SENSITIVE 0x80000000U
#define MR_NTFS_STANDARD_VERSION_AT 0x28U

enum mr_ntfs_name_space {
    MR_NTFS_POSIX,
    MR_NTFS_WIN32,
    MR_NTFS_DOS,
    MR_NTFS_WIN32_AND_DOS,
};

#define MR_NTFS_MAX_NAME_UNITS 255U

/* A reference is a record's number and the sequence number that it had at the time. */
static inline uint64_t mr_ntfs_reference_number(uint64_t reference)
{
    return reference & ((UINT64_C(1) << 48) - 1);
}

static inline uint16_t mr_ntfs_reference_sequence(uint64_t reference)
{
    return (uint16_t)(reference >> 48);
}

/*
 * Puts back the last two bytes of every 512 of a record, index block or log page. False, with the
 * block unchanged, when it was torn or its fix-up array is out of place.
 */
bool mr_ntfs_fix_up(uint8_t *block, size_t length);

struct mr_ntfs_record {
    const uint8_t *data; /* fixed up */
    uint32_t used_bytes;
    uint32_t first_attribute;
    uint32_t number;         /* as it says itself; UINT32_MAX before NTFS 3.1 */
    uint64_t base_reference; /* 0 in a base record */
    uint16_t sequence;
    uint16_t link_count;
    uint16_t flags;
};

/* Checks the signature and the header, and applies the fix-ups in place. */
bool mr_ntfs_record_parse(uint8_t *block, size_t length, struct mr_ntfs_record *record);

struct mr_ntfs_attribute {
    uint32_t type;
    uint16_t flags;
    uint16_t instance;
    struct mr_bytes name; /* UTF-16LE */
    bool resident;
    struct mr_bytes value; /* resident: the value. Otherwise: the packed runs */
    uint64_t size_bytes;   /* the sizes count only where first_vcn is 0 */
    uint64_t valid_bytes;
    uint64_t allocated_bytes;
    uint64_t compressed_bytes; /* only if compressed or sparse */
    uint64_t first_vcn;
    uint64_t end_vcn;         /* exclusive */
    uint8_t compression_unit; /* clusters, as a power of two */
};

enum mr_ntfs_step {
    MR_NTFS_BROKEN = -1,
    MR_NTFS_END,
    MR_NTFS_FOUND,
};

/* Each of the walks below starts with `*position` at 0. */
enum mr_ntfs_step mr_ntfs_attribute_next(const struct mr_ntfs_record *record, uint32_t *position,
                                         struct mr_ntfs_attribute *attribute);
/* The first of this type and ASCII name ("" for none). */
bool mr_ntfs_attribute_find(const struct mr_ntfs_record *record, uint32_t type, const char *name,
                            struct mr_ntfs_attribute *attribute);
bool mr_ntfs_name_is(struct mr_bytes utf16, const char *ascii);
/* `upper` is in capitals; the name may be in any case. */
bool mr_ntfs_name_folds_to(struct mr_bytes utf16, const char *upper);

struct mr_ntfs_list_entry {
    uint32_t type;
    struct mr_bytes name; /* UTF-16LE */
    uint64_t first_vcn;
    uint64_t reference;
    uint16_t instance;
};

/* Walks the value of $ATTRIBUTE_LIST. */
enum mr_ntfs_step mr_ntfs_list_next(struct mr_bytes list, uint32_t *position,
                                    struct mr_ntfs_list_entry *entry);

/* The value of $FILE_NAME, which is also the key in a directory's index. */
struct mr_ntfs_file_name {
    uint64_t parent_reference;
    const uint8_t *times; /* born, modified, changed, accessed: 8 bytes each */
    uint64_t allocated_bytes;
    uint64_t size_bytes;
    uint32_t file_flags;
    enum mr_ntfs_name_space space;
    struct mr_bytes text; /* UTF-16LE, not empty */
};

bool mr_ntfs_file_name_parse(struct mr_bytes value, struct mr_ntfs_file_name *name);

#endif
