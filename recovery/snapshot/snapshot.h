/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The neutral model of a volume's files: nodes, their names, their streams, and where each
 * stream's bytes lie. snapshot/build.h fills one; this header reads a finished one.
 *
 * Nodes, names, streams and extents are known by their index in the snapshot's arrays. Nodes are
 * sorted by id; names by parent, then by their bytes; a stream's extents by logical offset.
 */
#ifndef MR_SNAPSHOT_SNAPSHOT_H
#define MR_SNAPSHOT_SNAPSHOT_H

#include "base/array.h"
#include "base/bytes.h"
#include "snapshot/blobs.h"
#include "snapshot/header.h"

#define MR_NONE UINT32_MAX

/* Limits, well above real use. docs/snapshot-format.md lists them. */
#define MR_MAX_NODES 200000000U
#define MR_MAX_EXTENTS 1000000000U
#define MR_MAX_STREAM_EXTENTS 16000000U
#define MR_MAX_DEPTH 16384U
#define MR_MAX_NAME_BYTES 765U /* 255 UTF-16 units */
#define MR_MAX_SHORT_NAME_BYTES 36U
#define MR_MAX_VALUE_BYTES (1U << 20)
#define MR_MAX_RECORD_BYTES 65536U
#define MR_MAX_SIZE_BYTES (UINT64_C(1) << 62)

enum mr_type {
    MR_TYPE_FILE,
    MR_TYPE_DIRECTORY,
    MR_TYPE_SYMLINK, /* junctions too; a reparse point with files under it is a directory */
    MR_TYPE_CHARACTER_DEVICE,
    MR_TYPE_BLOCK_DEVICE,
    MR_TYPE_FIFO,
    MR_TYPE_SOCKET,
};

enum mr_node_flag {
    MR_NODE_HAS_OWNER = 1 << 0, /* mode, uid and gid are the volume's own, not stand-ins */
    MR_NODE_HAS_BIRTH = 1 << 1,
    MR_NODE_ENCRYPTED = 1 << 2, /* EFS or fscrypt: only its own family can hold it */
    MR_NODE_WOF = 1 << 3,       /* the content is packed in the stream WofCompressedData */
    MR_NODE_NO_DATA = 1 << 4,   /* a cloud placeholder or deduplicated: the content is elsewhere */
    MR_NODE_VOLATILE = 1 << 5,  /* hiberfil.sys and the like: left out unless asked for by name */
    MR_NODE_DELETED = 1 << 6,   /* salvage: deleted before the accident */
};

enum mr_time_kind {
    MR_TIME_MODIFIED,
    MR_TIME_ACCESSED,
    MR_TIME_CHANGED,
    MR_TIME_BORN,
    MR_TIME_KINDS,
};

struct mr_time {
    int64_t seconds; /* since 1970 */
    uint32_t nanoseconds;
};

/* All that a node has but names, streams and attributes. */
struct mr_node_info {
    uint32_t id;         /* the inode or MFT record number; FAT's files are counted off */
    uint32_t generation; /* or the record's sequence number */
    enum mr_type type;
    uint32_t flags;        /* enum mr_node_flag */
    uint32_t native_flags; /* NTFS or FAT file attributes, or ext inode flags */
    uint32_t mode;         /* permission bits, always usable: 0644 and 0755 stand in on NTFS */
    uint32_t uid;
    uint32_t gid;
    uint32_t project;
    uint32_t device_major;
    uint32_t device_minor;
    struct mr_time times[MR_TIME_KINDS];
};

enum mr_attribute_kind {
    MR_ATTRIBUTE_LINK_TARGET, /* with '/' separators; ciphertext on an encrypted node */
    MR_ATTRIBUTE_XATTR,       /* full name, and the value as getxattr(2) gives it */
    MR_ATTRIBUTE_SECURITY,    /* a self-relative Windows security descriptor */
    MR_ATTRIBUTE_REPARSE,     /* the whole of $REPARSE_POINT */
    MR_ATTRIBUTE_OBJECT_ID,
    MR_ATTRIBUTE_EA,     /* the whole of $EA */
    MR_ATTRIBUTE_NATIVE, /* named by a reader for its own family's writer: $EFS, fscrypt context */
    MR_ATTRIBUTE_KINDS,
};

struct mr_attribute {
    enum mr_attribute_kind kind;
    struct mr_bytes name;
    struct mr_bytes value;
};

struct mr_node {
    uint64_t ticks[MR_TIME_KINDS]; /* in the family's unit: use mr_node_describe */
    uint32_t id;
    uint32_t generation;
    uint32_t traits;       /* a blob that nodes share: type, owner, flags, attributes */
    uint32_t first_name;   /* MR_NONE for the root; the rest follow mr_name.next_link */
    uint32_t first_stream; /* the unnamed stream, which every file has, comes first */
    uint16_t stream_count;
    uint8_t type; /* enum mr_type */
};

enum mr_name_space {
    MR_NAME_POSIX,
    MR_NAME_WIN32, /* usually with a short name */
    MR_NAME_WIN32_AND_DOS,
    MR_NAME_ENCRYPTED, /* fscrypt's ciphertext: any bytes at all */
    MR_NAME_SPACES,
};

/* An 8.3 name is part of its long name, not a name of its own. */
struct mr_name {
    uint32_t node;
    uint32_t parent;    /* a node */
    uint32_t next_link; /* the node's next name, or MR_NONE */
    uint32_t text;      /* use mr_name_text and mr_name_short_text */
    uint16_t length;
    uint8_t short_length;
    uint8_t space; /* enum mr_name_space */
};

/*
 * Plain extents stop exactly at the valid length, and what is allocated beyond that cluster is
 * unwritten. Extents of the other encodings are whole clusters, as stored.
 */
enum mr_encoding {
    MR_ENCODING_PLAIN,
    MR_ENCODING_LZNT1,
    MR_ENCODING_ENCRYPTED,
    MR_ENCODINGS,
};

enum mr_stream_place {
    MR_PLACE_EXTENTS,
    MR_PLACE_RECORD, /* inside metadata: the extents are those of the record that holds it */
    MR_PLACE_KEPT,   /* in the snapshot itself: --keep-small, and salvage */
    MR_PLACES,
};

enum mr_stream_flag {
    MR_STREAM_CONTESTED = 1 << 0, /* another stream names some of its bytes: only a hash can tell */
    MR_STREAM_UNSTABLE = 1 << 1,  /* it kept changing while the snapshot was taken */
    MR_STREAM_INCOMPLETE = 1 << 2, /* part of it, or of its map, was unreadable when captured */
    MR_STREAM_SPARSE = 1 << 3,     /* NTFS's mark; any stream may have holes */
    MR_STREAM_HASHED_LATE =
        1 << 4,                 /* after the accident: its hashes show only that it is no worse */
    MR_STREAM_GUESSED = 1 << 5, /* no record says that these clusters are, or still are, its own */
};

struct mr_stream {
    uint64_t size_bytes;
    uint64_t valid_bytes; /* zeros from here to the size */
    uint32_t node;
    uint32_t name; /* a blob; 0 is the empty one */
    uint32_t first_extent;
    uint32_t extent_count;
    uint32_t first_hash; /* MR_NONE when not hashed; see snapshot/chunks.h */
    uint32_t detail;     /* record: the data's offset in it. kept: the blob. LZNT1: unit bytes */
    uint8_t encoding;    /* enum mr_encoding */
    uint8_t place;       /* enum mr_stream_place */
    uint8_t flags;       /* enum mr_stream_flag */
};

/* What no extent covers is a hole. */
struct mr_extent {
    uint64_t logical_bytes;
    uint64_t offset_bytes; /* from the volume's start */
    uint32_t length_bytes;
    bool unwritten; /* allocated, reads as zeros, has no hash */
};

struct mr_snapshot {
    struct mr_header header;
    MR_ARRAY(struct mr_node) nodes;
    MR_ARRAY(struct mr_name) names;
    MR_ARRAY(struct mr_stream) streams;
    MR_ARRAY(struct mr_extent) extents;
    MR_ARRAY(uint64_t) hashes;
    MR_ARRAY(uint8_t) text;
    struct mr_blobs blobs;
    uint32_t root;          /* a node */
    uint64_t skipped_count; /* records that the reader, or nodes that the loader, could not use */
    uint32_t bad_frames;    /* frames of the file that were corrupt, with no good copy */
    bool is_merged;         /* with records that were found after the accident */
};

/* Leaves it zeroed, which is also how a new one starts. */
void mr_snapshot_release(struct mr_snapshot *snapshot);
/* Where the last of its extents ends. */
uint64_t mr_snapshot_reach_bytes(const struct mr_snapshot *snapshot);
/* Whether any record, or part of any stream, could not be read. */
bool mr_snapshot_is_partial(const struct mr_snapshot *snapshot);
/* Whether any stream has bytes and no hash. `wanted` has a byte for each node, or is NULL for all.
 */
bool mr_snapshot_lacks_hashes(const struct mr_snapshot *snapshot, const uint8_t *wanted);

/* The node with this id, or MR_NONE. */
uint32_t mr_node_find(const struct mr_snapshot *snapshot, uint32_t id);
void mr_node_describe(const struct mr_snapshot *snapshot, uint32_t node, struct mr_node_info *info);
uint32_t mr_node_flags(const struct mr_snapshot *snapshot, uint32_t node);
uint32_t mr_node_attribute_count(const struct mr_snapshot *snapshot, uint32_t node);
struct mr_attribute mr_node_attribute(const struct mr_snapshot *snapshot, uint32_t node,
                                      uint32_t index);
/* The value of the first attribute of a kind; empty when there is none. */
struct mr_bytes mr_node_value(const struct mr_snapshot *snapshot, uint32_t node,
                              enum mr_attribute_kind kind);
/* The stream of this name (empty for the content), or MR_NONE. */
uint32_t mr_node_stream(const struct mr_snapshot *snapshot, uint32_t node, struct mr_bytes name);
/* The size of the content; for a symlink, of its target. */
uint64_t mr_node_size(const struct mr_snapshot *snapshot, uint32_t node);
const char *mr_type_text(enum mr_type type);

/* A directory's names are [first, end). */
struct mr_children {
    uint32_t first;
    uint32_t end;
};

struct mr_children mr_node_children(const struct mr_snapshot *snapshot, uint32_t node);
/* The directory's name with exactly these bytes, or MR_NONE. */
uint32_t mr_node_child(const struct mr_snapshot *snapshot, uint32_t node, struct mr_bytes text);

struct mr_bytes mr_name_text(const struct mr_snapshot *snapshot, uint32_t name);
struct mr_bytes mr_name_short_text(const struct mr_snapshot *snapshot, uint32_t name);
/* The name of the directory that holds this name; MR_NONE directly under the root. */
uint32_t mr_name_parent(const struct mr_snapshot *snapshot, uint32_t name);
/* "dir/file" in raw bytes, encrypted names in base64url. The caller frees it; NULL: no memory. */
char *mr_name_path(const struct mr_snapshot *snapshot, uint32_t name);
/*
 * Walks the tree depth first, a directory before its contents: start with MR_NONE, and stop at
 * MR_NONE. Without `descend` the contents of `name` are passed over.
 */
uint32_t mr_name_next(const struct mr_snapshot *snapshot, uint32_t name, bool descend);

struct mr_bytes mr_stream_name(const struct mr_snapshot *snapshot, uint32_t stream);
/* Whether data of it, outside any record, lies in these ranges of the volume. */
bool mr_stream_overlaps(const struct mr_snapshot *snapshot, uint32_t stream,
                        const struct mr_ranges *ranges);
/* The bytes that must be read to have all of it. */
uint64_t mr_stream_stored_bytes(const struct mr_snapshot *snapshot, uint32_t stream);

#endif
