/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The write policy: which remedies a situation allows, and which one is best. The command line, the
 * TUI and unattended runs get their verdicts from here. docs/remedies.md has it as a table.
 */
#ifndef MR_POLICY_POLICY_H
#define MR_POLICY_POLICY_H

#include "policy/situation.h"
#include "report/outlook.h"

enum mr_remedy {
    MR_REMEDY_TABLE,
    MR_REMEDY_IN_PLACE,
    MR_REMEDY_REBUILD,
    MR_REMEDY_COPY_OUT,
    MR_REMEDIES,
    MR_REMEDY_NONE = MR_REMEDIES,
};

enum mr_permission {
    MR_POSSIBLE,
    MR_POSSIBLE_WITH_LOSS, /* only if the user accepts the loss */
    MR_BARRED,
};

struct mr_ruling {
    enum mr_permission permission;
    struct mr_error
        objection;     /* the loss, or the reason for the bar; and what can be done instead */
    char caution[640]; /* to be heard before going on: whole sentences, or empty */
    bool needless;     /* it is possible, but the disk seems to be that way already */
};

struct mr_recommendation {
    enum mr_remedy remedy;
    char reason[640]; /* what has happened and what follows from it, in whole sentences */
};

/* policy.c */

/* "table", "in-place", "rebuild", "copy-out" or "none". */
const char *mr_remedy_name(enum mr_remedy remedy);
/* For MR_REMEDY_TABLE, the situation's volume need not have been read. */
void mr_policy_rule(const struct mr_situation *situation, enum mr_remedy remedy,
                    struct mr_ruling *ruling);
/* Fails with the objection, unless it is a loss that is accepted. Tells the observer any caution.
 */
int mr_policy_permit(const struct mr_situation *situation, enum mr_remedy remedy, bool accepts_loss,
                     const struct mr_observer *observer, struct mr_error *error);
/* For a disk that shows itself to be failing only after a write to it has been permitted. */
void mr_policy_warn_failing(const struct mr_observer *observer);

/* recommend.c */

void mr_policy_recommend(const struct mr_situation *situation, const struct mr_outlook *outlook,
                         struct mr_recommendation *recommendation);

#endif
