/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Making files on an unmounted volume. restore/ decides names and places; a writer makes metadata
 * that points at them. All its I/O goes through the overlay that it is opened on, and it writes
 * only to clusters and records that are the file system's own or that it allocates.
 */
#ifndef MR_FS_WRITER_H
#define MR_FS_WRITER_H

#include "base/io.h"
#include "base/ranges.h"
#include "snapshot/build.h"

/* What a destination can hold. */
struct mr_abilities {
    bool utf16_names;   /* WTF-8 of 255 units at most; otherwise any 255 bytes */
    bool windows_names; /* none of \ : * ? " < > | or controls, no dot or space at the end */
    bool named_streams;
    bool needs_zero_tail; /* the rest of a block after the valid length must be zeros */
};

struct mr_writer;

struct mr_new_stream {
    struct mr_bytes name;
    uint64_t size_bytes;
    uint64_t valid_bytes;
    enum mr_encoding encoding; /* other than plain only where `accepts` said so */
    uint32_t flags;            /* enum mr_stream_flag */
    uint32_t unit_bytes;       /* LZNT1 */
    /*
     * Either the whole content, for the writer to keep in the record or wherever it fits, or runs:
     * whole clusters in logical order, already marked used and holding the bytes.
     */
    const uint8_t *content;
    const struct mr_run *runs;
    size_t run_count;
};

struct mr_new_name {
    uint32_t parent_id;   /* on the volume being written */
    struct mr_bytes text; /* valid here, and free in that directory */
    /* Left out by the writer if it is taken. Empty, and the space POSIX, once a name is changed. */
    struct mr_bytes short_text;
    enum mr_name_space space;
};

struct mr_new_node {
    /* Type, owner, times, flags and attributes come from here; the family may be another. */
    const struct mr_snapshot *snapshot;
    uint32_t node;
    /* A plain file, with the node's owner and times, that stands in for one of its streams. */
    bool stand_in;
    const struct mr_new_stream *streams;
    size_t stream_count;
    uint32_t child_count; /* names that will be made in this directory */
};

/* Hears of each thing about the node in hand that the volume cannot hold. */
struct mr_loss_listener {
    void *context;
    void (*lost)(void *context, const char *what);
};

/* The volume that the files come from, and what bears on taking over what it knew. */
struct mr_heritage {
    const struct mr_volume *volume; /* of the writer's family */
    enum mr_origin origin;
    int64_t shift_bytes;          /* from an offset in it to the same place here */
    const struct mr_ranges *used; /* what no file may be given here */
    const struct mr_snapshot *present_files;
    bool takes_over;       /* this volume is to become that one */
    bool brings_encrypted; /* some of the files to be made are encrypted */
    bool meets_encrypted;  /* some that are here already may be */
};

/*
 * The calls come in this order: open; inherit; shield_records; mark, to fence and to take clusters
 * for moves; reserve; create and link, all of one directory's names together and parents first;
 * settle for each directory made; set_identity, or not; mark, to lift the fence; close.
 */
struct mr_writer_ops {
    /*
     * May be NULL, and needs no open writer. Fits `plan`, the copy of the old volume that a rebuild
     * formats by, to a place where the old one's start is at `old_shift_bytes`. It adds what only
     * the present volume knows, such as more bad clusters. `present` is of this family, or NULL.
     */
    int (*plan_format)(struct mr_volume *plan, int64_t old_shift_bytes,
                       const struct mr_volume *present, int64_t present_shift_bytes,
                       struct mr_error *error);
    /* The volume is clean. */
    int (*open)(struct mr_io *overlay, const struct mr_loss_listener *listener,
                struct mr_writer **writer, struct mr_error *error);
    /*
     * May be NULL. Takes over what files need of their volume even if it keeps its own identity:
     * the salt of their keys, and the bad clusters. Those it marks as used, and adds to `taken`.
     */
    int (*inherit)(struct mr_writer *writer, const struct mr_heritage *heritage,
                   struct mr_ranges *taken, struct mr_error *error);
    /*
     * Until close, the free records, or room for records, that overlap `named` are neither used nor
     * written: they hold small files of the snapshot. `named` outlives the writer.
     */
    int (*shield_records)(struct mr_writer *writer, const struct mr_ranges *named,
                          struct mr_error *error);
    /* Marks whole clusters, all of which are now in the opposite state. */
    int (*mark)(struct mr_writer *writer, const struct mr_ranges *clusters, bool used,
                struct mr_error *error);
    /* Makes room for this many more nodes, or fails with MR_E_NO_SPACE and the numbers. */
    int (*reserve)(struct mr_writer *writer, uint64_t node_count, struct mr_error *error);
    /* Whether a stream of its own family that is not plain can stay as it is stored. */
    bool (*accepts)(const struct mr_writer *writer, const struct mr_snapshot *snapshot,
                    uint32_t stream);
    /* MR_E_UNSUPPORTED: this node cannot exist here, nothing was changed, and the rest may go on.
     */
    int (*create)(struct mr_writer *writer, const struct mr_new_name *name,
                  const struct mr_new_node *node, uint32_t *id, struct mr_error *error);
    /* A further name for a node, which keeps its times. MR_E_UNSUPPORTED as for create. */
    int (*link)(struct mr_writer *writer, const struct mr_new_name *name, uint32_t id,
                struct mr_error *error);
    /*
     * Gives a directory its times, and whatever else would have got in the way of filling it. With
     * `existing` it is one that a format made, such as the root, and gets all the node's metadata.
     * The root also brings the volume's settings.
     */
    int (*settle)(struct mr_writer *writer, uint32_t id, const struct mr_new_node *node,
                  bool existing, struct mr_error *error);
    /* The old label, UUID or serial, settings and boot code. `old` is of this family. */
    int (*set_identity)(struct mr_writer *writer, const struct mr_volume *old,
                        struct mr_error *error);
    /* Writes out what is pending, and frees the writer even when that fails. */
    int (*close)(struct mr_writer *writer, struct mr_error *error);
};

#endif
