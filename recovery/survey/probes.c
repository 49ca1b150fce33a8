/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/probes.h"

#include "snapshot/chunks.h"
#include "testimony/formats.h"
#include "volume/families.h"
#include "volume/tail.h"

/* With so many samples and none that matches, a snapshot without hashes has nothing left here. */
#define TELLING_SAMPLES 4U
/* Fewer bytes may pass for text by chance. */
#define TELLING_BYTES 64U

struct gathering {
    const struct mr_survey_request *request;
    const struct mr_evidence *evidence;
    const struct mr_heard *heard;
    /* For each format: the files that pass, less those that fail though their tails fit. */
    int64_t credit[MR_FORMATS];
    bool has_fitting_tail;
    struct mr_probes *probes;
    struct mr_error *error;
};

static bool always_pads(const struct mr_snapshot *snapshot)
{
    return mr_fs_of(snapshot->header.volume.family)->abilities.needs_zero_tail;
}

enum mr_standing mr_heard_standing(const struct mr_snapshot *snapshot, struct mr_heard heard)
{
    const bool is_text = heard.format == MR_FORMAT_TEXT;

    if (heard.says == MR_SAYS_BROKEN)
        return MR_SUSPECT_BY_FORMAT;
    if (heard.says == MR_SAYS_WHOLE || (is_text && heard.tail == MR_TAIL_FITS))
        return MR_PROVEN;
    return heard.tail == MR_TAIL_DIRTY && always_pads(snapshot) ? MR_SUSPECT_BY_TAIL : MR_UNPROVEN;
}

static int add(struct gathering *work, uint64_t offset_bytes, uint64_t length_bytes,
               enum mr_probe_kind kind)
{
    const struct mr_probe probe = {offset_bytes, (uint32_t)MR_MIN(length_bytes, UINT32_MAX),
                                   (uint8_t)kind};
    const struct mr_current_fs *current = work->request->current;

    /* Where the present file system may have cleared its tables, the reading looks for zeros. */
    if (kind >= MR_PROBE_ODD &&
        (mr_ranges_overlap(&work->evidence->signs.written, offset_bytes, length_bytes) ||
         (current && mr_ranges_overlap(&current->over_old.reserved, offset_bytes, length_bytes))))
        return 0;
    return MR_PUSH(work->probes, probe, work->error);
}

static int add_extents(struct gathering *work, uint32_t stream, enum mr_probe_kind kind)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];

    for (uint32_t i = 0; i < held->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];

        if (!extent->unwritten && add(work, extent->offset_bytes, extent->length_bytes, kind))
            return -1;
    }
    return 0;
}

/* False for a scattered file, whose failure could have come from any of its parts. */
static bool find_place(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_range *place)
{
    struct mr_chunk chunk = {0};

    *place = (struct mr_range){UINT64_MAX, 0};
    while (mr_chunk_next(snapshot, stream, &chunk)) {
        place->start = MR_MIN(place->start, chunk.offset_bytes);
        place->end = MR_MAX(place->end, chunk.offset_bytes + chunk.length_bytes);
    }
    return place->end && place->end - place->start <= 2 * mr_stream_stored_bytes(snapshot, stream);
}

static bool is_likely(struct mr_heard heard)
{
    /* A picture that ends before its file does may be another one, written over it. */
    const bool needs_tail = heard.format == MR_FORMAT_TEXT || heard.format == MR_FORMAT_PNG ||
                            heard.format == MR_FORMAT_JPEG || heard.format == MR_FORMAT_GIF;

    return heard.says == MR_SAYS_PLAUSIBLE &&
           (!needs_tail || heard.tail == MR_TAIL_FITS || heard.ends_a_line);
}

/* Where a format has no credit, its files may always have been other than their names say. */
static int add_testimony(struct gathering *work, uint32_t stream)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_heard heard = work->heard[stream];
    const uint64_t block_bytes = snapshot->header.volume.block_bytes;
    const bool spills =
        heard.tail == MR_TAIL_DIRTY && always_pads(snapshot) && work->has_fitting_tail;
    struct mr_range place;

    if (heard.says == MR_SAYS_WHOLE)
        return add_extents(work, stream, MR_PROBE_RIGHT);
    if (heard.says == MR_SAYS_NOTHING && heard.tail == MR_TAIL_UNKNOWN)
        return 0;
    const bool is_compact = find_place(snapshot, stream, &place);
    const uint64_t last_block = place.end - 1 - (place.end - 1) % block_bytes;
    const struct mr_stream *held = &snapshot->streams.items[stream];

    /* A wrong guess at a file's fragments says nothing of the place. */
    if (held->flags & MR_STREAM_GUESSED && place.end - place.start > held->size_bytes)
        return 0;

    if (is_compact && !spills && is_likely(heard)) {
        /* Other text may lie over the start of a text. Only its end is known to be in place. */
        const uint64_t start =
            heard.format == MR_FORMAT_TEXT ? MR_MAX(place.start, last_block) : place.start;

        return add(work, start, place.end - start, MR_PROBE_LIKELY);
    }
    if (is_compact && heard.says == MR_SAYS_BROKEN && heard.tail != MR_TAIL_FITS)
        return add(work, place.start, place.end - place.start,
                   spills || work->credit[heard.format] > 0 ? MR_PROBE_WRONG : MR_PROBE_ODD);
    /* An end that fits vouches for the last block alone: overwriting may have stopped before it. */
    if (is_compact && heard.says == MR_SAYS_BROKEN && work->credit[heard.format] > 0 &&
        last_block > place.start && add(work, place.start, last_block - place.start, MR_PROBE_ODD))
        return -1;
    if (!spills && heard.tail != MR_TAIL_FITS)
        return 0;
    return add(work, mr_tail_offset(snapshot, stream) - 1, 1,
               spills ? MR_PROBE_WRONG : MR_PROBE_LIKELY);
}

/* `*miss` goes on to the first that is of a later stream. */
static int add_hashed(struct gathering *work, uint32_t stream, size_t *miss)
{
    const struct mr_evidence *evidence = work->evidence;
    const struct mr_miss *misses = evidence->misses.items;
    struct mr_chunk chunk = {0};

    while (*miss < evidence->misses.count && misses[*miss].stream < stream)
        ++*miss;
    if (*miss == evidence->misses.count || misses[*miss].stream != stream)
        return evidence->marks[stream] & MR_MARK_UNREAD ? 0
                                                        : add_extents(work, stream, MR_PROBE_RIGHT);
    for (; *miss < evidence->misses.count && misses[*miss].stream == stream; ++*miss) {
        while ((!chunk.length_bytes || chunk.index < misses[*miss].index) &&
               mr_chunk_next(work->request->snapshot, stream, &chunk))
            continue;
        if (misses[*miss].kind != MR_DAMAGE_UNREADABLE &&
            add(work, chunk.offset_bytes, chunk.length_bytes, MR_PROBE_WRONG))
            return -1;
    }
    return 0;
}

static int add_streams(struct gathering *work)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    size_t miss = 0;
    int result = 0;

    for (uint32_t i = 0; i < snapshot->streams.count && !result; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        if (stream->place != MR_PLACE_EXTENTS)
            continue;
        if (stream->first_hash == MR_NONE)
            result = add_testimony(work, i);
        else if (work->request->wanted[stream->node])
            result = add_hashed(work, i, &miss);
    }
    return result;
}

static int add_samples(struct gathering *work, uint8_t *buffer)
{
    const struct mr_header *header = &work->request->snapshot->header;
    const enum mr_probe_kind matching =
        header->origin == MR_ORIGIN_SALVAGE ? MR_PROBE_LATE_SAMPLE : MR_PROBE_RIGHT;
    uint32_t failed = 0;

    for (uint32_t i = 0; i < header->sample_count; i++) {
        const struct mr_sample *sample = &header->samples[i];
        struct mr_error ignored;

        if (mr_io_read(work->request->old_volume, sample->offset_bytes, buffer,
                       sample->length_bytes, &ignored))
            continue;
        const bool matches = mr_hash(buffer, sample->length_bytes) == sample->hash;

        failed += !matches;
        if (add(work, sample->offset_bytes, sample->length_bytes,
                matches ? matching : MR_PROBE_FAILED_SAMPLE))
            return -1;
    }
    if (failed < TELLING_SAMPLES || failed < header->sample_count)
        return 0;
    /* This one stands though the signs explain every failure. */
    const struct mr_probe all = {header->samples[0].offset_bytes, 0, MR_PROBE_FAILED_SAMPLE};

    return MR_PUSH(work->probes, all, work->error);
}

int mr_probes_gather(const struct mr_survey_request *request, const struct mr_evidence *evidence,
                     const struct mr_heard *heard, struct mr_probes *probes, struct mr_error *error)
{
    struct gathering work = {
        .request = request, .evidence = evidence, .heard = heard, .probes = probes, .error = error};

    for (size_t i = 0; i < request->snapshot->streams.count; i++) {
        const struct mr_stream *stream = &request->snapshot->streams.items[i];

        if (stream->place != MR_PLACE_EXTENTS || stream->size_bytes < TELLING_BYTES)
            continue;
        work.credit[heard[i].format] += heard[i].says == MR_SAYS_WHOLE || is_likely(heard[i]);
        work.credit[heard[i].format] -=
            heard[i].says == MR_SAYS_BROKEN && heard[i].tail == MR_TAIL_FITS;
        work.has_fitting_tail |= heard[i].tail == MR_TAIL_FITS;
    }
    if (add_streams(&work))
        return -1;
    if (request->snapshot->header.hashed)
        return 0;
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    const int result = buffer ? add_samples(&work, buffer) : mr_fail_memory(error);

    free(buffer);
    return result;
}
