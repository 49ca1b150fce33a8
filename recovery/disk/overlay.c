/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A three-level map gives each block an entry: untouched, zeros, a frame in memory, or a slot in
 * the spill file. Only writes bring a block into memory, so reads change nothing and need no lock.
 */
#include "disk/overlay.h"

#include <stdatomic.h>

#include "base/bytes.h"
#include "disk/spill.h"
#include "os/memory.h"

#define BLOCK ((size_t)MR_OVERLAY_BLOCK_BYTES)
#define FANOUT 512U
#define FRAME_COUNT 4096U /* 16 MiB */
#define EVICTION_COUNT 128U

/* Entries. Slots count from FIRST_SLOT, so that neighbours in the file differ by one. */
#define UNTOUCHED 0U
#define ZEROS 1U
#define FIRST_SLOT 2U
#define IN_FRAME 0x80000000U

struct leaf {
    uint32_t entries[FANOUT];
};

struct branch {
    struct leaf *leaves[FANOUT];
};

struct frame {
    uint32_t *entry;
    uint64_t block;
    uint32_t slot; /* 0 until the block has been spilled once */
    bool recent;
};

struct mr_overlay {
    struct mr_io io;
    struct mr_io *base;
    struct branch **branches;
    size_t branch_count;

    uint8_t *memory;
    struct frame frames[FRAME_COUNT];
    uint32_t free_frames[FRAME_COUNT];
    uint32_t free_count;
    uint32_t clock_hand;

    struct mr_spill spill;
    uint32_t next_slot;
    uint8_t *outgoing; /* EVICTION_COUNT blocks */
    atomic_bool failed;
    struct mr_error failure;
};

static int remember_failure(struct mr_overlay *overlay, const struct mr_error *error)
{
    if (!atomic_exchange(&overlay->failed, true))
        overlay->failure = *error;
    return -1;
}

static uint32_t entry_of(const struct mr_overlay *overlay, uint64_t block)
{
    const struct branch *branch = overlay->branches[block / FANOUT / FANOUT];
    const struct leaf *leaf = branch ? branch->leaves[block / FANOUT % FANOUT] : NULL;

    return leaf ? leaf->entries[block % FANOUT] : UNTOUCHED;
}

static uint32_t *make_entry(struct mr_overlay *overlay, uint64_t block, struct mr_error *error)
{
    struct branch **branch = &overlay->branches[block / FANOUT / FANOUT];

    if (*branch || (*branch = calloc(1, sizeof **branch))) {
        struct leaf **leaf = &(*branch)->leaves[block / FANOUT % FANOUT];

        if (*leaf || (*leaf = calloc(1, sizeof **leaf)))
            return &(*leaf)->entries[block % FANOUT];
    }
    (void)mr_fail_memory(error);
    remember_failure(overlay, error);
    return NULL;
}

static uint8_t *frame_bytes(const struct mr_overlay *overlay, uint32_t frame)
{
    return overlay->memory + frame * BLOCK;
}

static uint64_t slot_offset(uint32_t slot)
{
    return (uint64_t)(slot - FIRST_SLOT) * BLOCK;
}

/* Reads bytes that lie together, in the place where `entry` has the first of them. */
static int read_run(struct mr_overlay *overlay, uint32_t entry, uint64_t at, uint8_t *out,
                    size_t length, struct mr_error *error)
{
    if (entry == UNTOUCHED)
        return mr_io_read(overlay->base, at, out, length, error);
    if (entry == ZEROS)
        memset(out, 0, length);
    else if (entry & IN_FRAME)
        memcpy(out, frame_bytes(overlay, entry & ~IN_FRAME) + at % BLOCK, length);
    else if (mr_spill_read(&overlay->spill, slot_offset(entry) + at % BLOCK, out, length, error))
        return remember_failure(overlay, error);
    return 0;
}

static int overlay_read(struct mr_io *io, uint64_t at, void *buffer, size_t length,
                        struct mr_error *error)
{
    struct mr_overlay *overlay = (struct mr_overlay *)io;
    uint8_t *out = buffer;

    while (length) {
        const uint32_t entry = entry_of(overlay, at / BLOCK);
        const uint32_t step = entry >= FIRST_SLOT;
        size_t run = MR_MIN(length, BLOCK - at % BLOCK);

        for (uint32_t next = entry + step;
             run < length && entry_of(overlay, (at + run) / BLOCK) == next; next += step)
            run += MR_MIN(length - run, BLOCK);
        if (read_run(overlay, entry, at, out, run, error))
            return -1;
        at += run;
        out += run;
        length -= run;
    }
    return 0;
}

static void free_frame(struct mr_overlay *overlay, struct frame *frame, uint32_t new_entry)
{
    *frame->entry = new_entry;
    overlay->free_frames[overlay->free_count++] = (uint32_t)(frame - overlay->frames);
}

static int compare_blocks(const void *left, const void *right)
{
    return MR_COMPARE((*(struct frame *const *)left)->block,
                      (*(struct frame *const *)right)->block);
}

/* Every frame is in use. Those written since the hand last passed are spared once. */
static void choose_victims(struct mr_overlay *overlay, struct frame **victims)
{
    bool chosen[FRAME_COUNT] = {false};

    for (uint32_t count = 0; count < EVICTION_COUNT;) {
        const uint32_t hand = overlay->clock_hand++ % FRAME_COUNT;

        if (!overlay->frames[hand].recent && !chosen[hand]) {
            chosen[hand] = true;
            victims[count++] = &overlay->frames[hand];
        }
        overlay->frames[hand].recent = false;
    }
    /* In disk order, so that the commit reads them back in long runs. */
    mr_sort(victims, EVICTION_COUNT, sizeof *victims, compare_blocks);
}

static int evict(struct mr_overlay *overlay, struct mr_error *error)
{
    struct frame *victims[EVICTION_COUNT];

    if (overlay->next_slot >= IN_FRAME - 2 * EVICTION_COUNT)
        return mr_fail(error, MR_E_NO_SPACE, "the staged changes exceed 8 TiB");
    if (!overlay->outgoing && !(overlay->outgoing = malloc(EVICTION_COUNT * BLOCK)))
        return mr_fail_memory(error);
    choose_victims(overlay, victims);
    for (uint32_t i = 0; i < EVICTION_COUNT; i++) {
        if (!victims[i]->slot)
            victims[i]->slot = overlay->next_slot++;
        memcpy(overlay->outgoing + i * BLOCK,
               frame_bytes(overlay, (uint32_t)(victims[i] - overlay->frames)), BLOCK);
    }
    for (uint32_t first = 0, end = 1; first < EVICTION_COUNT; first = end++) {
        while (end < EVICTION_COUNT && victims[end]->slot == victims[end - 1]->slot + 1)
            end++;
        if (mr_spill_write(&overlay->spill, slot_offset(victims[first]->slot),
                           overlay->outgoing + first * BLOCK, (end - first) * BLOCK, error))
            return -1;
    }
    for (uint32_t i = EVICTION_COUNT; i--;)
        free_frame(overlay, victims[i], victims[i]->slot);
    return 0;
}

/* The last block may be short. */
static size_t block_length(const struct mr_overlay *overlay, uint64_t block)
{
    return (size_t)MR_MIN(BLOCK, overlay->io.size_bytes - block * BLOCK);
}

static int bring_in(struct mr_overlay *overlay, uint64_t block, uint32_t *entry, bool keep_content,
                    struct mr_error *error)
{
    if (!overlay->free_count && evict(overlay, error))
        return remember_failure(overlay, error);
    const uint32_t frame = overlay->free_frames[overlay->free_count - 1];
    if (keep_content && read_run(overlay, *entry, block * BLOCK, frame_bytes(overlay, frame),
                                 block_length(overlay, block), error))
        return remember_failure(overlay, error);
    overlay->free_count--;
    overlay->frames[frame] = (struct frame){entry, block, *entry >= FIRST_SLOT ? *entry : 0, false};
    *entry = IN_FRAME | frame;
    return 0;
}

/* Writes within one block; NULL data stands for zeros. */
static int write_part(struct mr_overlay *overlay, uint64_t at, const uint8_t *data, size_t length,
                      struct mr_error *error)
{
    const uint64_t block = at / BLOCK;
    const bool whole = length == block_length(overlay, block);
    uint32_t *entry = make_entry(overlay, block, error);

    if (!entry)
        return -1;
    if ((whole || *entry == ZEROS) && (!data || mr_is_zero(data, length))) {
        if (*entry & IN_FRAME)
            free_frame(overlay, &overlay->frames[*entry & ~IN_FRAME], ZEROS);
        *entry = ZEROS;
        return 0;
    }
    if (*entry & IN_FRAME)
        overlay->frames[*entry & ~IN_FRAME].recent = true;
    else if (bring_in(overlay, block, entry, !whole, error))
        return -1;
    uint8_t *target = frame_bytes(overlay, *entry & ~IN_FRAME) + at % BLOCK;
    if (data)
        memcpy(target, data, length);
    else
        memset(target, 0, length);
    return 0;
}

static int write_range(struct mr_overlay *overlay, uint64_t at, const uint8_t *data,
                       uint64_t length, struct mr_error *error)
{
    for (uint64_t done = 0; done < length;) {
        const size_t part = (size_t)MR_MIN(length - done, BLOCK - (at + done) % BLOCK);

        if (write_part(overlay, at + done, data ? data + done : NULL, part, error))
            return -1;
        done += part;
    }
    return 0;
}

static int overlay_write(struct mr_io *io, uint64_t at, const void *buffer, size_t length,
                         struct mr_error *error)
{
    return write_range((struct mr_overlay *)io, at, buffer, length, error);
}

int mr_overlay_zero(struct mr_overlay *overlay, uint64_t offset_bytes, uint64_t length_bytes,
                    struct mr_error *error)
{
    if (!mr_fits(offset_bytes, length_bytes, overlay->io.size_bytes))
        return mr_fail(error, MR_E_IO, "%s: the range to clear lies outside", overlay->io.name);
    return write_range(overlay, offset_bytes, NULL, length_bytes, error);
}

int mr_overlay_create(struct mr_io *base, const char *spill_directory, struct mr_overlay **overlay,
                      struct mr_error *error)
{
    struct mr_overlay *made = calloc(1, sizeof *made);

    *overlay = NULL;
    if (!made)
        return mr_fail_memory(error);
    made->io = (struct mr_io){.name = base->name,
                              .size_bytes = base->size_bytes,
                              .read = overlay_read,
                              .write = overlay_write};
    made->base = base;
    made->next_slot = FIRST_SLOT;
    made->branch_count = (size_t)(base->size_bytes / BLOCK / FANOUT / FANOUT + 1);
    made->branches = calloc(made->branch_count, sizeof *made->branches);
    made->memory = mr_allocate_huge(FRAME_COUNT * BLOCK);
    made->spill.directory = spill_directory ? strdup(spill_directory) : NULL;
    if (!made->branches || !made->memory || (spill_directory && !made->spill.directory)) {
        mr_overlay_free(made);
        return mr_fail_memory(error);
    }
    for (uint32_t frame = FRAME_COUNT; frame--;)
        made->free_frames[made->free_count++] = frame;
    *overlay = made;
    return 0;
}

void mr_overlay_free(struct mr_overlay *overlay)
{
    if (!overlay)
        return;
    for (size_t i = 0; overlay->branches && i < overlay->branch_count; i++) {
        for (size_t j = 0; overlay->branches[i] && j < FANOUT; j++)
            free(overlay->branches[i]->leaves[j]);
        free(overlay->branches[i]);
    }
    mr_spill_release(&overlay->spill);
    free(overlay->branches);
    free(overlay->memory);
    free(overlay->outgoing);
    free(overlay);
}

struct mr_io *mr_overlay_io(struct mr_overlay *overlay)
{
    return &overlay->io;
}

static int add_changed(const struct mr_overlay *overlay, const struct leaf *leaf, uint64_t first,
                       struct mr_ranges *changed, struct mr_error *error)
{
    for (uint64_t block = first; leaf && block < first + FANOUT; block++) {
        if (leaf->entries[block - first] != UNTOUCHED &&
            mr_ranges_add(changed, block * BLOCK, block_length(overlay, block), error))
            return -1;
    }
    return 0;
}

int mr_overlay_changed(struct mr_overlay *overlay, struct mr_ranges *changed,
                       struct mr_error *error)
{
    *changed = (struct mr_ranges){0};
    for (uint64_t i = 0; i < overlay->branch_count; i++) {
        for (uint64_t j = 0; overlay->branches[i] && j < FANOUT; j++) {
            if (add_changed(overlay, overlay->branches[i]->leaves[j], (i * FANOUT + j) * FANOUT,
                            changed, error))
                return -1;
        }
    }
    return 0;
}

const struct mr_error *mr_overlay_failure(const struct mr_overlay *overlay)
{
    return overlay->failed ? &overlay->failure : NULL;
}

int mr_overlay_copy(struct mr_overlay *overlay, uint64_t offset_bytes, struct mr_io *from,
                    struct mr_range range, struct mr_error *error)
{
    const uint64_t length = range.end - range.start;
    const size_t step = (size_t)MR_MIN(length, MR_MIB);
    uint8_t *buffer = malloc(step + 1);
    bool failed = !buffer && mr_fail_memory(error);

    for (uint64_t done = 0; done < length && !failed; done += step) {
        const size_t part = (size_t)MR_MIN(length - done, step);

        failed =
            mr_io_read(from, range.start + done, buffer, part, error) ||
            (mr_is_zero(buffer, part)
                 ? mr_overlay_zero(overlay, offset_bytes + done, part, error)
                 : mr_io_write(mr_overlay_io(overlay), offset_bytes + done, buffer, part, error));
    }
    free(buffer);
    return failed ? -1 : 0;
}
