/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Laying a source's tree over a host's: which names are there already, and what each of the rest
 * will be called. Directories merge; nothing live is ever replaced. Matching again after a restore
 * finds everything present.
 */
#ifndef MR_MATCH_MATCH_H
#define MR_MATCH_MATCH_H

#include "match/names.h"
#include "match/source.h"

enum mr_fate {
    MR_FATE_NONE, /* not selected */
    MR_FATE_PRESENT,
    MR_FATE_NEW,
    MR_FATE_BLOCKED, /* an encrypted name that is taken, and cannot be changed */
};

/* A name to be made; or, with `stream`, a file beside it for a stream that the host cannot hold. */
struct mr_entry_plan {
    uint32_t name;
    uint32_t stream;
    uint32_t attempt; /* as for mr_name_fit */
};

/* Starts zeroed, and is released after a failure too. */
struct mr_match {
    uint8_t *fates;     /* an enum mr_fate for each name */
    uint32_t *attempts; /* for each name */
    uint32_t *ids;      /* for each node, its id on the host, or MR_NONE while it has none */
    MR_ARRAY(struct mr_entry_plan) stand_ins; /* those to be made, by name */
};

int mr_match_run(const struct mr_source *source, const struct mr_host *host,
                 const struct mr_observer *observer, struct mr_match *match,
                 struct mr_error *error);
void mr_match_release(struct mr_match *match);

/* Spells the entry's name on the host, and returns whether that is its old one. */
bool mr_match_spell(const struct mr_source *source, const struct mr_host *host,
                    const struct mr_entry_plan *entry, struct mr_name_buffer *text);
/* Whether the name is to be made: it is new, and its file is whole or on the host already. */
bool mr_match_makes(const struct mr_match *match, const struct mr_source *source, uint32_t name);
/* Gives every selected name its state. */
int mr_match_report(const struct mr_match *match, const struct mr_source *source,
                    struct mr_report *report, struct mr_error *error);

#endif
