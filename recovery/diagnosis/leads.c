/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "diagnosis/leads.h"

#include <stdio.h>

#include "base/text.h"

static bool is_same(const struct mr_slot *slot, uint64_t offset_bytes,
                    const struct mr_volume *volume)
{
    return slot->offset_bytes == offset_bytes && volume->uuid[0] &&
           !strcmp(slot->uuid, volume->uuid);
}

/* What lies over a byte now, or NULL. An install image has partitions inside it. */
static const struct mr_slot *find_occupant(const struct mr_disk *disk, uint64_t offset_bytes)
{
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->holding != MR_HOLDS_NOTHING &&
            offset_bytes < slot->offset_bytes + slot->size_bytes &&
            slot->offset_bytes <= offset_bytes + MR_MIB)
            return slot;
    }
    return NULL;
}

enum mr_fate mr_fate_of(const struct mr_diagnosis *diagnosis, size_t volume)
{
    static const enum mr_fate plain[MR_CANDIDATE_STATES] = {[MR_CANDIDATE_DAMAGED] = MR_FATE_RAW,
                                                            [MR_CANDIDATE_SOUND] = MR_FATE_THINNED,
                                                            [MR_CANDIDATE_NESTED] = MR_FATE_NESTED};
    const enum mr_candidate_state state = diagnosis->salvaged.states[volume];
    const struct mr_volume *old = &diagnosis->salvaged.volumes.items[volume].header.volume;
    const uint64_t offset = mr_diagnosis_start_of(diagnosis, volume);
    const struct mr_slot *now = find_occupant(&diagnosis->disk, offset);

    if (state != MR_CANDIDATE_OLD)
        return plain[state];
    if (now && is_same(now, offset, old))
        return MR_FATE_BACK;
    for (size_t i = 0; i < diagnosis->partitions.volumes.count; i++) {
        const struct mr_found_volume *found = &diagnosis->partitions.volumes.items[i];

        if (found->state == MR_VOLUME_OPENS && is_same(&found->slot, offset, old))
            return MR_FATE_UNLISTED;
    }
    return now ? MR_FATE_REPLACED : MR_FATE_RAW;
}

static int add(struct mr_leads *leads, enum mr_lead_kind kind, size_t volume,
               struct mr_error *error)
{
    const struct mr_lead lead = {kind, volume};

    return MR_PUSH(&leads->list, lead, error);
}

/* A lost volume is a likelier reason to have come than files that were deleted on purpose. */
static unsigned rank_of(enum mr_fate fate)
{
    return fate == MR_FATE_THINNED ? 1 : fate == MR_FATE_NESTED || fate == MR_FATE_BACK ? 2 : 0;
}

static int add_volumes(const struct mr_diagnosis *diagnosis, unsigned rank, struct mr_leads *leads,
                       struct mr_error *error)
{
    for (size_t i = 0; i < diagnosis->salvaged.volumes.count; i++) {
        if (rank_of(mr_fate_of(diagnosis, i)) == rank && add(leads, MR_LEAD_VOLUME, i, error))
            return -1;
    }
    return 0;
}

static void judge_volume(const struct mr_diagnosis *diagnosis, size_t volume,
                         struct mr_leads *leads)
{
    static const char *const verdicts[MR_FATES] = {
        [MR_FATE_UNLISTED] = "A volume has lost its partition.",
        [MR_FATE_RAW] = "A volume is damaged, but records of its files are left.",
        [MR_FATE_THINNED] = "No lost volume was found, but deleted files were.",
        [MR_FATE_NESTED] = "All that was found lies in disk images that are stored as files.",
        [MR_FATE_BACK] = "A volume that was lost is back in its partition."};
    const enum mr_fate fate = mr_fate_of(diagnosis, volume);

    if (fate == MR_FATE_REPLACED)
        snprintf(
            leads->verdict, sizeof leads->verdict,
            "A volume was formatted or overwritten: %s lies there now. Records of the old "
            "files are left.",
            find_occupant(&diagnosis->disk, mr_diagnosis_start_of(diagnosis, volume))->description);
    else
        snprintf(leads->verdict, sizeof leads->verdict, "%s", verdicts[fate]);
}

static void judge(const struct mr_diagnosis *diagnosis, struct mr_leads *leads)
{
    const size_t lost = mr_found_volumes_count_new(&diagnosis->partitions);

    if (lost) {
        snprintf(leads->verdict, sizeof leads->verdict,
                 "The partition table was wiped or replaced: %zu %s no partition.", lost,
                 lost == 1 ? "volume has" : "volumes have");
        return;
    }
    for (size_t i = 0; i < leads->list.count; i++) {
        if (leads->list.items[i].kind == MR_LEAD_VOLUME) {
            judge_volume(diagnosis, leads->list.items[i].volume, leads);
            return;
        }
    }
    snprintf(leads->verdict, sizeof leads->verdict, "%s",
             diagnosis->salvaged.is_swept
                 ? "No record of a lost file is left. Their contents may still be there."
                 : "Nothing was found in the likely places.");
    for (size_t i = 0; i < diagnosis->disk.slots.count; i++) {
        const struct mr_slot *slot = &diagnosis->disk.slots.items[i];

        if (slot->holding == MR_HOLDS_CONTAINER)
            snprintf(leads->verdict, sizeof leads->verdict,
                     "Nothing was found, but the disk holds a %s. Unlock or assemble that, and "
                     "search the disk that then appears.",
                     slot->description);
    }
}

static void add_unsalvaged(const struct mr_diagnosis *diagnosis, struct mr_leads *leads)
{
    const struct mr_found_volume *volume = mr_diagnosis_unsalvaged(diagnosis);
    const size_t used = strlen(leads->verdict);

    if (volume)
        snprintf(leads->verdict + used, sizeof leads->verdict - used,
                 " A damaged %s volume of %s has left no records%s.", volume->slot.description,
                 mr_size_text(volume->slot.size_bytes).text,
                 diagnosis->salvaged.is_swept ? ": search for its files by content"
                                              : " in the likely places");
}

int mr_leads_find(const struct mr_diagnosis *diagnosis, struct mr_leads *leads,
                  struct mr_error *error)
{
    const struct mr_salvaged *salvaged = &diagnosis->salvaged;

    leads->list.count = 0;
    leads->copied_count = 0;
    for (size_t i = 0; i < salvaged->volumes.count; i++)
        leads->copied_count += salvaged->states[i] != MR_CANDIDATE_NESTED;
    if ((mr_found_volumes_count_new(&diagnosis->partitions) &&
         add(leads, MR_LEAD_TABLE, 0, error)) ||
        add_volumes(diagnosis, 0, leads, error) || add_volumes(diagnosis, 1, leads, error) ||
        (leads->copied_count > 1 && add(leads, MR_LEAD_COPY_ALL, 0, error)) ||
        add_volumes(diagnosis, 2, leads, error) ||
        (!salvaged->is_swept && add(leads, MR_LEAD_SWEEP, 0, error)) ||
        add(leads, MR_LEAD_CARVE, 0, error))
        return -1;
    judge(diagnosis, leads);
    add_unsalvaged(diagnosis, leads);
    return 0;
}
