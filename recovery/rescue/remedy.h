/* What to do about a volume, why, and how long it will take. */
#ifndef MR_RESCUE_REMEDY_H
#define MR_RESCUE_REMEDY_H

#include "report/report.h"
#include "volume/job.h"

enum mr_remedy {
    MR_REMEDY_TABLE,
    MR_REMEDY_IN_PLACE,
    MR_REMEDY_REBUILD,
    MR_REMEDY_COPY_OUT,
    MR_REMEDIES,
    MR_REMEDY_NONE = MR_REMEDIES,
};

struct mr_workload {
    uint64_t names; /* of any type */
    uint64_t files;
    uint64_t bytes; /* as stored */
};

/* The selected names, by what a survey made of them. */
struct mr_outlook {
    uint64_t counts[MR_STATES]; /* regular files */
    uint64_t files;
    struct mr_workload missing; /* not on the volume now, and not known to be hurt */
    struct mr_workload present;
};

struct mr_prospect {
    bool possible;
    bool discards; /* a file system that is there now: it needs discard_current */
    char why[320]; /* what it would do here, or why it cannot, in whole sentences */
};

struct mr_advice {
    enum mr_remedy proposed;
    char reason[480]; /* what has happened and what follows from it, in whole sentences */
    struct mr_prospect prospects[MR_REMEDIES];
    struct mr_range old_range; /* the part of the device that the old volume covers */
};

/* `report` is from mr_verify, of this selection or a wider one. */
void mr_outlook_count(const struct mr_job *job, const struct mr_report *report,
                      struct mr_outlook *outlook);

/* Only reads. It is advice: each remedy still makes its own checks, and may refuse. */
int mr_remedy_advise(const struct mr_job *job, const struct mr_report *report,
                     struct mr_advice *advice, struct mr_error *error);

/* How fast the device was read, kept from one survey for later estimates. */
struct mr_pace {
    double bytes_per_second;
    double quick_seconds; /* a whole quick check */
};

struct mr_pace mr_pace_measure(const struct mr_report *quick_report);
/* A copy and a rebuild also take the files that the volume still has. */
struct mr_workload mr_remedy_workload(enum mr_remedy remedy, const struct mr_outlook *outlook);
/* Rough seconds for a remedy. MR_REMEDY_NONE gives those of the check alone. */
double mr_remedy_seconds(enum mr_remedy remedy, enum mr_depth depth,
                         const struct mr_outlook *outlook, struct mr_pace pace);

#endif
