/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/locate.h"

#include "base/text.h"
#include "snapshot/chunks.h"
#include "snapshot/samples.h"
#include "volume/clones.h"
#include "volume/halves.h"
#include "volume/log_replay.h"
#include "volume/record.h"

#define MAX_ORIGINS 160U
#define ENOUGH_MATCHES 3U
/* When no sample matches, this much more is tried before the disk is called another. */
#define SAMPLE_CHUNKS 4096U
#define SAMPLE_BYTES (256 * MR_MIB)

struct origins {
    int64_t bytes[MAX_ORIGINS];
    size_t count;
};

static int64_t saved_origin(const struct mr_header *header, const struct mr_disk *disk)
{
    return (int64_t)header->volume.offset_bytes - (int64_t)disk->start_bytes;
}

static void add_origin(struct origins *origins, int64_t origin_bytes)
{
    for (size_t i = 0; i < origins->count; i++) {
        if (origins->bytes[i] == origin_bytes)
            return;
    }
    if (origins->count < MAX_ORIGINS)
        origins->bytes[origins->count++] = origin_bytes;
}

static void add_usual_origins(struct origins *origins, const struct mr_header *header,
                              const struct mr_disk *disk)
{
    add_origin(origins, saved_origin(header, disk));
    for (size_t i = 0; i < disk->slots.count; i++)
        add_origin(origins, (int64_t)disk->slots.items[i].offset_bytes);
    add_origin(origins, 0);
    /* Where a first partition lay, for a snapshot of the volume alone and a disk with no table. */
    add_origin(origins, 2048 * 512);
    add_origin(origins, 63 * 512);
}

static bool is_same_disk(const struct mr_header *header, const struct mr_disk *disk)
{
    if (header->disk.serial[0] && disk->identity.serial[0])
        return !strcmp(header->disk.serial, disk->identity.serial);
    return header->table.id[0] && !strcmp(header->table.id, disk->table.id);
}

static void try_samples(const struct mr_header *header, struct mr_device *device,
                        const struct origins *origins, uint8_t *buffer, struct mr_fit *fit)
{
    for (size_t i = 0;
         i < origins->count && fit->matched < MR_MIN(ENOUGH_MATCHES, header->sample_count); i++) {
        struct mr_joined joined;
        struct mr_io *volume = mr_joined_init(&joined, mr_device_io(device), origins->bytes[i],
                                              header->volume.size_bytes, header->halves);
        uint32_t matched = 0;
        uint32_t tried = 0;

        while (tried < header->sample_count && matched < ENOUGH_MATCHES)
            matched += mr_sample_matches(&header->samples[tried++], volume, buffer);
        if (matched > fit->matched)
            *fit =
                (struct mr_fit){MR_FIT_CONTENT, fit->same_disk, origins->bytes[i], matched, tried};
    }
}

static void fit_by_identity(const struct mr_header *header, const struct mr_disk *disk,
                            bool hashes_decide, struct mr_fit *fit)
{
    const bool same_size = header->disk.size_bytes == disk->identity.size_bytes;
    const int64_t origin = saved_origin(header, disk);

    fit->origin_bytes = origin;
    if (origin < (int64_t)disk->size_bytes && origin + (int64_t)header->volume.size_bytes > 0) {
        if (fit->same_disk)
            fit->kind = MR_FIT_IDENTITY;
        else if (same_size && !hashes_decide)
            fit->kind = MR_FIT_SIZE;
    }
    if (fit->kind == MR_FIT_NONE && !hashes_decide &&
        disk->size_bytes == header->volume.size_bytes) {
        fit->kind = MR_FIT_SIZE;
        fit->origin_bytes = 0;
    }
}

void mr_fit_header(const struct mr_header *header, struct mr_device *device,
                   const struct mr_disk *disk, struct mr_fit *fit)
{
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    struct origins origins = {0};

    *fit = (struct mr_fit){.same_disk = is_same_disk(header, disk), .tried = header->sample_count};
    add_usual_origins(&origins, header, disk);
    if (buffer)
        try_samples(header, device, &origins, buffer, fit);
    free(buffer);
    if (fit->kind == MR_FIT_NONE)
        fit_by_identity(header, disk, header->sample_count, fit);
}

const char *mr_fit_text(enum mr_fit_kind kind)
{
    static const char *const texts[] = {"none", "size", "identity", "content"};

    return texts[kind];
}

static struct mr_range range_at(const struct mr_header *header, const struct mr_disk *disk,
                                int64_t origin_bytes)
{
    const int64_t size = (int64_t)disk->size_bytes;
    const int64_t end = origin_bytes + (int64_t)header->volume.size_bytes;

    return (struct mr_range){(uint64_t)MR_MIN(MR_MAX(origin_bytes, 0), size),
                             (uint64_t)MR_MIN(MR_MAX(end, 0), size)};
}

static uint64_t shared_bytes(const struct mr_slot *slot, struct mr_range range)
{
    const uint64_t start = MR_MAX(slot->offset_bytes, range.start);
    const uint64_t end = MR_MIN(slot->offset_bytes + slot->size_bytes, range.end);

    return end > start ? end - start : 0;
}

const struct mr_slot *mr_fit_slot(const struct mr_header *header, const struct mr_disk *disk,
                                  const struct mr_fit *fit)
{
    const struct mr_range old = range_at(header, disk, fit->origin_bytes);
    const struct mr_slot *best = NULL;

    for (size_t i = 0; i < disk->slots.count && fit->kind != MR_FIT_NONE; i++) {
        if (shared_bytes(&disk->slots.items[i], old) > (best ? shared_bytes(best, old) : 0))
            best = &disk->slots.items[i];
    }
    return best;
}

/* A wider search than the samples', through the hashes of the streams. */
struct sampling {
    const struct mr_snapshot *snapshot;
    struct mr_io *volume;
    uint8_t *buffer;
    uint32_t tried;
    uint32_t zeros;
    struct mr_meter *meter;
};

static bool chunk_matches(struct sampling *work, uint32_t stream, const struct mr_chunk *chunk)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const struct mr_sample sample = {chunk->offset_bytes, chunk->length_bytes,
                                     snapshot->hashes.items[held->first_hash + chunk->index]};
    struct mr_error ignored;

    if (MR_MIN(held->size_bytes, chunk->length_bytes) < MR_MIN_SAMPLE_BYTES)
        return false;
    if (held->place == MR_PLACE_RECORD)
        return !mr_record_content(snapshot, stream, work->volume, work->buffer, &ignored) &&
               !mr_is_zero(work->buffer, held->size_bytes);
    work->buffer[0] = 1;
    const bool matches = mr_sample_matches(&sample, work->volume, work->buffer);
    const bool zeros = mr_is_zero(work->buffer, sample.length_bytes);
    work->zeros += zeros && !matches;
    work->tried += !(zeros && matches);
    return matches && !zeros;
}

static int try_chunks(struct sampling *work, bool *found, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    const uint64_t stride = 1 + MR_MAX(snapshot->hashes.count / SAMPLE_CHUNKS,
                                       snapshot->header.totals.data_bytes / SAMPLE_BYTES);
    uint64_t seen = 0;

    for (uint32_t i = 0; i < snapshot->streams.count && !*found; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        struct mr_chunk chunk = {0};

        while (stream->first_hash != MR_NONE && !*found && mr_chunk_next(snapshot, i, &chunk)) {
            if (seen++ % stride == 0) {
                *found = chunk_matches(work, i, &chunk);
                if (mr_meter_add(work->meter, chunk.length_bytes, error))
                    return -1;
            }
            if (stream->place == MR_PLACE_RECORD)
                break;
        }
    }
    return 0;
}

static int refuse_disk(const struct mr_site *site, const struct mr_header *header, bool zeros,
                       struct mr_error *error)
{
    if (site->has_slot && site->slot.holding == MR_HOLDS_CONTAINER)
        return mr_slot_refuse(&site->disk, &site->slot, error);
    for (size_t i = 0; !site->has_slot && i < site->disk.slots.count; i++) {
        if (site->disk.slots.items[i].holding == MR_HOLDS_CONTAINER)
            return mr_slot_refuse(&site->disk, &site->disk.slots.items[i], error);
    }
    mr_error_set(error, MR_E_REFUSED,
                 "the snapshot does not fit %s: it was taken of another disk (%s%s%s), and none of "
                 "its data is here",
                 site->disk.path, header->disk.model, header->disk.model[0] ? ", " : "",
                 mr_size_text(header->disk.size_bytes).text);
    if (zeros)
        mr_error_advise(error, "Where the files would be, it reads as zeros: if this is a copy of "
                               "that disk, it was trimmed or zero-filled, and the data is gone.");
    error->actions |= MR_DO_LIST_DISKS;
    return mr_fail_unchanged(error);
}

static void gather_origins(const struct mr_site *site, const struct mr_header *header,
                           struct origins *origins)
{
    struct origins usual = {0};

    add_usual_origins(&usual, header, &site->disk);
    if (site->has_slot)
        add_origin(origins, (int64_t)site->slot.offset_bytes);
    for (size_t i = 0; i < usual.count; i++) {
        const struct mr_range old = range_at(header, &site->disk, usual.bytes[i]);

        if (old.start < old.end && (!site->has_slot || shared_bytes(&site->slot, old)))
            add_origin(origins, usual.bytes[i]);
    }
}

static int find_by_content(struct mr_site *site, const struct mr_job *job, uint8_t *buffer,
                           bool *zeros, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    struct origins origins = {0};
    struct mr_meter meter;
    int result = 0;

    gather_origins(site, header, &origins);
    try_samples(header, site->device, &origins, buffer, &site->fit);
    if (site->fit.kind != MR_FIT_NONE)
        return 0;
    mr_meter_start(&meter, job->observer, "Looking for the volume", MR_UNIT_BYTES, 0);
    for (size_t i = 0; i < origins.count && !result && site->fit.kind == MR_FIT_NONE; i++) {
        struct mr_window window;
        struct sampling work = {.snapshot = job->snapshot,
                                .buffer = buffer,
                                .meter = &meter,
                                .volume =
                                    mr_window_init(&window, mr_device_io(site->device),
                                                   origins.bytes[i], header->volume.size_bytes)};
        bool found = false;

        result = try_chunks(&work, &found, error);
        *zeros |= !i && work.zeros > work.tried / 2;
        if (found)
            site->fit = (struct mr_fit){MR_FIT_CONTENT, site->fit.same_disk, origins.bytes[i], 1,
                                        MR_MAX(work.tried, 1)};
    }
    mr_meter_finish(&meter);
    return result;
}

static int find_volume(struct mr_site *site, const struct mr_job *job, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    struct mr_fit *fit = &site->fit;
    bool zeros = false;

    fit->same_disk = is_same_disk(header, &site->disk);
    const int result =
        buffer ? find_by_content(site, job, buffer, &zeros, error) : mr_fail_memory(error);
    free(buffer);
    if (result || fit->kind != MR_FIT_NONE)
        return result;
    fit_by_identity(header, &site->disk, header->sample_count, fit);
    if (site->has_slot &&
        !shared_bytes(&site->slot, range_at(header, &site->disk, fit->origin_bytes)))
        fit->kind = MR_FIT_NONE;
    if (fit->kind == MR_FIT_NONE && job->choice.has_offset)
        *fit =
            (struct mr_fit){.kind = MR_FIT_SIZE, .origin_bytes = (int64_t)job->choice.offset_bytes};
    if (fit->kind == MR_FIT_NONE)
        return refuse_disk(site, header, zeros, error);
    mr_notice(job->observer,
              "No hash ties the snapshot to %s. It is taken to fit by %s and the volume's offset.",
              site->disk.path,
              fit->kind == MR_FIT_IDENTITY ? "the disk's identity" : "the disk's size");
    return 0;
}

/* With the table lost or changed, a number may still mean the partition that the snapshot knew. */
static bool names_lost_partition(const struct mr_job *job, const struct mr_disk *disk)
{
    const uint32_t number = job->choice.partition_number;

    for (size_t i = 0; i < disk->slots.count; i++) {
        if (disk->slots.items[i].number == number)
            return false;
    }
    return !disk->partition_number && number == job->snapshot->header.volume.partition_number;
}

static void warn_of_clone(const struct mr_site *site, const struct mr_job *job)
{
    const struct mr_header *header = &job->snapshot->header;

    if (site->fit.same_disk && site->disk.identity.serial[0] &&
        mr_serial_is_common(&header->disk) && mr_provenance_of(header) == MR_TAKEN_ELSEWHERE)
        mr_notice(job->observer,
                  "The snapshot was taken on another machine, '%s', and many disks have the serial "
                  "number %s. It may be of a clone of %s.",
                  header->machine, site->disk.identity.serial, site->disk.path);
}

/* A map that is given now may be of a later pass, which has read more. */
static int apply_saved_map(struct mr_site *site, const struct mr_job *job, struct mr_error *error)
{
    const struct mr_ranges *unread = &job->snapshot->header.unread;
    struct mr_ranges bad = {0};

    if (job->mapfile || !unread->count)
        return 0;
    mr_notice(job->observer,
              "%s of the files' data could not be read when the disk was searched, and counts as "
              "unreadable still. If more has been copied since, give the newer ddrescue map.",
              mr_size_text(mr_ranges_total(unread)).text);
    const bool failed = mr_ranges_unite_shifted(&bad, unread, site->fit.origin_bytes,
                                                site->disk.size_bytes, error) ||
                        mr_device_add_bad(site->device, &bad, error);

    mr_ranges_release(&bad);
    return failed ? -1 : 0;
}

/* Salvage has looked for a move already. */
static int join_halves(struct mr_site *site, const struct mr_job *job, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    struct mr_move move = {site->device,   job->observer, site->fit.origin_bytes,
                           header->halves, false,         false};

    if (header->origin != MR_ORIGIN_SALVAGE &&
        (mr_move_detect(&move, &site->disk, job->snapshot, site->fit.origin_bytes, false, error) ||
         (move.halves.distance_bytes &&
          (mr_move_narrow(&move, job->snapshot, error) || mr_move_settle(&move, error)))))
        return -1;
    site->fit.origin_bytes = move.lower_bytes;
    site->old_volume = mr_joined_init(&site->joined, mr_device_io(site->device), move.lower_bytes,
                                      header->volume.size_bytes, move.halves);
    site->old_range = range_at(header, &site->disk, move.lower_bytes);
    site->old_range.end =
        MR_MIN(site->old_range.end + move.halves.distance_bytes, site->disk.size_bytes);
    return 0;
}

int mr_site_open(struct mr_site *site, const struct mr_job *job, enum mr_access access,
                 struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;

    memset(site, 0, sizeof *site);
    if (mr_device_open(job->device_path, access, &site->device, error) ||
        (job->mapfile && mr_device_load_mapfile(site->device, job->mapfile, error)) ||
        mr_disk_probe(site->device, &site->disk, error))
        return -1;
    site->has_slot = job->choice.partition_number ? !names_lost_partition(job, &site->disk)
                                                  : job->choice.has_offset;
    if ((site->has_slot &&
         mr_volume_choose(site->device, &site->disk, job->choice, &site->slot, error)) ||
        find_volume(site, job, error) || apply_saved_map(site, job, error))
        return -1;
    warn_of_clone(site, job);
    if (join_halves(site, job, error))
        return -1;
    const struct mr_slot *slot =
        site->has_slot ? NULL : mr_fit_slot(header, &site->disk, &site->fit);
    if (slot) {
        site->has_slot = true;
        site->slot = *slot;
    }
    if (site->slot.mount_point[0])
        return 0;
    if (mr_log_replay_open(job->snapshot, site->old_volume, &site->log_replay, error))
        return -1;
    if (site->log_replay)
        site->old_volume = mr_overlay_io(site->log_replay);
    return 0;
}

void mr_site_close(struct mr_site *site)
{
    mr_overlay_free(site->log_replay);
    mr_disk_release(&site->disk);
    mr_device_close(site->device);
    memset(site, 0, sizeof *site);
}
