/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which of the sightings are partitions, and which are images inside files or older formats. */
#include <stdio.h>

#include "restore/table/search/state.h"

enum verdict {
    UNDECIDED,
    TAKEN,
    LEFT_OUT, /* the user may know better */
    HIDDEN,
};

/* There is one for each start. */
struct rival {
    struct mr_sighting sighting;
    enum mr_witness witness; /* if it has an entry */
    bool is_anchored;        /* something shows that it is not inside a file */
    bool is_in_image;
    enum verdict verdict;
};

struct rivals {
    struct rival *items;
    size_t count;
    size_t capacity;
};

static struct mr_found_volume *volume_of(struct rival *rival)
{
    return &rival->sighting.volume;
}

static struct mr_range extent_of(const struct rival *rival)
{
    return mr_found_volume_extent(&rival->sighting.volume);
}

static struct rival *rival_at(const struct rivals *rivals, uint64_t offset_bytes)
{
    for (size_t i = 0; i < rivals->count; i++) {
        if (rivals->items[i].sighting.volume.slot.offset_bytes == offset_bytes)
            return &rivals->items[i];
    }
    return NULL;
}

static bool is_next_to(uint64_t end_bytes, uint64_t start_bytes)
{
    return start_bytes >= end_bytes && start_bytes - end_bytes <= MR_SEAM_BYTES;
}

/* Backups of several formats may speak of one start. The last one fits its neighbour. */
static unsigned credit(const struct mr_seeker *seeker, const struct mr_sighting *sighting)
{
    const struct mr_range extent = mr_found_volume_extent(&sighting->volume);
    bool has_neighbour = false;

    for (size_t i = 0; i < seeker->sightings.count; i++)
        has_neighbour |=
            is_next_to(extent.end, seeker->sightings.items[i].volume.slot.offset_bytes);
    return 4U * mr_has_head(&sighting->volume) + 2U * has_neighbour + sighting->lists_root;
}

static int add_sightings(const struct mr_seeker *seeker, struct rivals *rivals,
                         struct mr_error *error)
{
    for (size_t i = 0; i < seeker->sightings.count; i++) {
        const struct rival added = {.sighting = seeker->sightings.items[i]};
        struct rival *same = rival_at(rivals, added.sighting.volume.slot.offset_bytes);

        if (!same) {
            if (MR_PUSH(rivals, added, error))
                return -1;
            continue;
        }
        const int order =
            MR_COMPARE(credit(seeker, &added.sighting), credit(seeker, &same->sighting));

        if (order > 0 || (!order && added.sighting.volume.own_bytes > volume_of(same)->own_bytes))
            *same = added;
    }
    return 0;
}

static struct rival blank_rival(const struct mr_seeker *seeker, struct mr_partition partition)
{
    return (struct rival){
        .sighting.volume = {
            .slot = {.offset_bytes = partition.offset_bytes,
                     .size_bytes = MR_MIN(partition.size_bytes,
                                          seeker->io->size_bytes - partition.offset_bytes),
                     .description = "no file system"},
            .state = MR_VOLUME_BLANK}};
}

/* libblkid has seen all of a listed partition, and with it the signatures that lie at an end. */
static void list_rival(const struct mr_seeker *seeker, struct rival *rival,
                       struct mr_partition partition)
{
    const struct mr_disk *disk = &seeker->found->disk;
    struct mr_found_volume *volume = volume_of(rival);

    if (!mr_has_head(volume) && volume->own_bytes > partition.size_bytes)
        *rival = blank_rival(seeker, partition);
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->number == partition.number && slot->holding != MR_HOLDS_NOTHING &&
            (!mr_has_head(volume) || strcmp(slot->type, volume->slot.type) != 0))
            *rival = (struct rival){.sighting.volume = {.slot = *slot, .state = MR_VOLUME_FOREIGN}};
    }
    volume->is_listed = true;
    volume->slot.number = partition.number;
}

static int add_mention(const struct mr_seeker *seeker, struct rivals *rivals,
                       const struct mr_mention *mention, struct mr_error *error)
{
    const struct mr_partition partition = mention->entry.partition;
    struct rival *rival = rival_at(rivals, partition.offset_bytes);

    if (mention->witness == MR_BY_IMAGE_TABLE) {
        if (rival)
            rival->is_in_image = true;
        return 0;
    }
    if (!rival && MR_PUSH(rivals, blank_rival(seeker, partition), error))
        return -1;
    rival = rival ? rival : &rivals->items[rivals->count - 1];
    if (volume_of(rival)->has_entry)
        return 0;
    if (mention->witness == MR_BY_PRESENT_TABLE)
        list_rival(seeker, rival, partition);
    else if (volume_of(rival)->own_bytes > partition.size_bytes && mr_has_head(volume_of(rival)))
        return 0;
    else if (volume_of(rival)->own_bytes > partition.size_bytes)
        *rival = blank_rival(seeker, partition);
    volume_of(rival)->has_entry = true;
    volume_of(rival)->entry = mention->entry;
    rival->witness = mention->witness;
    return 0;
}

static int add_mentions(const struct mr_seeker *seeker, struct rivals *rivals,
                        struct mr_error *error)
{
    for (enum mr_witness witness = 0; witness <= MR_BY_IMAGE_TABLE; witness++) {
        for (size_t i = 0; i < seeker->mentions.count; i++) {
            if (seeker->mentions.items[i].witness == witness &&
                add_mention(seeker, rivals, &seeker->mentions.items[i], error))
                return -1;
        }
    }
    return 0;
}

static int compare_starts(const void *left, const void *right)
{
    return MR_COMPARE(extent_of(left).start, extent_of(right).start);
}

static bool is_vouched(const struct rival *rival)
{
    return rival->sighting.volume.has_entry && rival->witness <= MR_BY_OLD_TABLE;
}

/* The rivals are sorted. What follows an anchored one is anchored too. */
static void anchor(struct rivals *rivals)
{
    for (size_t i = 0; i < rivals->count; i++) {
        struct rival *rival = &rivals->items[i];
        const uint64_t start = extent_of(rival).start;

        rival->is_anchored = is_vouched(rival) || rival->sighting.states_offset || !start ||
                             start == MR_TRACK_BYTES || start == MR_MIB;
        for (size_t j = 0; j < i; j++)
            rival->is_anchored |=
                rivals->items[j].is_anchored && is_next_to(extent_of(&rivals->items[j]).end, start);
        if (rival->is_in_image && !rival->is_anchored)
            rival->verdict = LEFT_OUT;
    }
}

/* Whether `inner` is likelier a file of `outer` than a partition that came after it. */
static bool holds_as_file(const struct mr_seeker *seeker, const struct rival *outer,
                          const struct rival *inner)
{
    const struct mr_found_volume *host = &outer->sighting.volume;
    const struct mr_range around = extent_of(outer);
    const struct mr_range extent = extent_of(inner);

    if (inner->is_anchored || extent.start <= around.start || extent.end > around.end)
        return false;
    if (mr_has_head(host))
        return true;
    if (host->state == MR_VOLUME_BLANK && !is_vouched(outer))
        return false;
    return !mr_is_usual_start(extent.start) || (!is_next_to(extent.end, seeker->io->size_bytes) &&
                                                (around.start || outer->sighting.lists_root));
}

/* The lower, the surer. */
static unsigned rank_of(const struct rival *rival)
{
    const struct mr_found_volume *volume = &rival->sighting.volume;

    if (volume->state == MR_VOLUME_BLANK)
        return volume->is_listed ? 4 : 5;
    if (volume->is_listed)
        return 0;
    return volume->state == MR_VOLUME_HEADLESS ? 3 : volume->state == MR_VOLUME_DAMAGED ? 2 : 1;
}

/* Of two that overlap. Had the earlier start been formatted last, the later would likely be gone.
 */
static bool beats(const struct mr_seeker *seeker, const struct rival *a, const struct rival *b)
{
    const int64_t made_a = a->sighting.made_seconds;
    const int64_t made_b = b->sighting.made_seconds;

    if (holds_as_file(seeker, a, b) || holds_as_file(seeker, b, a))
        return extent_of(a).start < extent_of(b).start;
    if (rank_of(a) != rank_of(b))
        return rank_of(a) < rank_of(b);
    if (made_a > 0 && made_b > 0 && made_a != made_b)
        return made_a > made_b;
    if (is_vouched(a) != is_vouched(b))
        return is_vouched(a);
    return extent_of(a).start > extent_of(b).start;
}

/* Partitions of the present table may overlap, as those of an install image do. */
static bool contend(const struct rival *a, const struct rival *b)
{
    return a != b && !(a->sighting.volume.is_listed && b->sighting.volume.is_listed) &&
           mr_found_volumes_overlap(&a->sighting.volume, &b->sighting.volume);
}

static struct rival *next_winner(const struct mr_seeker *seeker, const struct rivals *rivals)
{
    struct rival *first = NULL;

    for (struct rival *rival = rivals->items; rival < rivals->items + rivals->count; rival++) {
        bool is_beaten = rival->verdict != UNDECIDED;

        first = first || is_beaten ? first : rival;
        for (size_t i = 0; !is_beaten && i < rivals->count; i++)
            is_beaten = rivals->items[i].verdict == UNDECIDED &&
                        contend(rival, &rivals->items[i]) &&
                        beats(seeker, &rivals->items[i], rival);
        if (!is_beaten)
            return rival;
    }
    return first;
}

/* What the present content has overwritten is shown, since it is what the user has lost. */
static enum verdict verdict_on_loser(const struct mr_seeker *seeker, const struct rival *winner,
                                     const struct rival *loser)
{
    const struct mr_found_volume *won = &winner->sighting.volume;
    const struct mr_found_volume *lost = &loser->sighting.volume;

    if (lost->is_listed)
        return LEFT_OUT;
    if (mr_has_head(won) && holds_as_file(seeker, winner, loser))
        return HIDDEN;
    if (mr_has_head(lost))
        return LEFT_OUT;
    return (won->is_listed || !won->slot.offset_bytes) && mr_has_head(won) ? LEFT_OUT : HIDDEN;
}

static void decide(const struct mr_seeker *seeker, struct rivals *rivals)
{
    for (struct rival *winner; (winner = next_winner(seeker, rivals));) {
        winner->verdict = TAKEN;
        for (size_t i = 0; i < rivals->count; i++) {
            struct rival *other = &rivals->items[i];

            if (other->verdict != HIDDEN && other->verdict != TAKEN && contend(winner, other))
                other->verdict = verdict_on_loser(seeker, winner, other);
        }
    }
}

/* A backup GPT outlives an MBR that replaced it. Then a volume lies across one of its entries. */
static bool is_outdated(const struct mr_seeker *seeker, const struct rivals *rivals)
{
    for (size_t i = 0; i < rivals->count; i++) {
        const struct rival *rival = &rivals->items[i];
        const struct mr_range extent = extent_of(rival);

        if (rival->verdict != TAKEN || !mr_has_head(&rival->sighting.volume) || is_vouched(rival) ||
            !extent.start)
            continue;
        for (size_t j = 0; j < seeker->mentions.count; j++) {
            const struct mr_partition *listed = &seeker->mentions.items[j].entry.partition;

            if (seeker->mentions.items[j].witness == MR_BY_OLD_TABLE &&
                listed->offset_bytes < extent.end &&
                extent.start < listed->offset_bytes + listed->size_bytes)
                return true;
        }
    }
    return false;
}

static int publish(struct mr_seeker *seeker, const struct rivals *rivals, struct mr_error *error)
{
    struct mr_found_volumes *found = seeker->found;
    const bool outdated = is_outdated(seeker, rivals);

    found->volumes.count = 0;
    seeker->is_outdated = outdated;
    for (size_t i = 0; i < rivals->count; i++) {
        const struct rival *rival = &rivals->items[i];
        struct mr_found_volume volume = rival->sighting.volume;

        if (outdated && volume.has_entry && rival->witness == MR_BY_OLD_TABLE) {
            volume.has_entry = false;
            volume.entry = (struct mr_layout_entry){0};
        }
        volume.left_out = rival->verdict != TAKEN;
        volume.size_is_guessed = !volume.own_bytes && !volume.has_entry;
        if (rival->verdict != HIDDEN && (volume.has_entry || volume.state != MR_VOLUME_BLANK) &&
            MR_PUSH(&found->volumes, volume, error))
            return -1;
    }
    return 0;
}

int mr_seeker_choose(struct mr_seeker *seeker, struct mr_error *error)
{
    struct rivals rivals = {0};
    int result = MR_RESERVE(&rivals, 1, error) || add_sightings(seeker, &rivals, error) ||
                         add_mentions(seeker, &rivals, error)
                     ? -1
                     : 0;

    if (!result) {
        MR_SORT(&rivals, compare_starts);
        anchor(&rivals);
        decide(seeker, &rivals);
        result = publish(seeker, &rivals, error);
    }
    MR_RELEASE(&rivals);
    return result;
}
