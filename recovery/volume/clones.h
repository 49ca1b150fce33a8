/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Telling machines apart that were cloned from one image. They share content, UUIDs and the table's
 * id, and virtual ones often the disk's serial number too.
 */
#ifndef MR_VOLUME_CLONES_H
#define MR_VOLUME_CLONES_H

#include "snapshot/header.h"

/* Whether other disks may well have this serial number: it is absent, virtual or a placeholder. */
bool mr_serial_is_common(const struct mr_disk_identity *disk);

/* The firmware's UUID; empty if there is none, or it is one that many boards have. */
const char *mr_machine_uuid(const char *machine_id);
bool mr_machine_uuids_differ(const char *one, const char *other);

/* By the firmware's UUID; where either has none and the serial number is common, by name. */
bool mr_machines_differ(const struct mr_header *one, const struct mr_header *other);

/* Whether only its name sets a snapshot's machine apart from clones, which may have that too. */
bool mr_machine_is_anonymous(const struct mr_header *header);

enum mr_provenance {
    MR_TAKEN_ELSEWHERE,
    MR_TAKEN_ANYWHERE, /* nothing tells */
    MR_TAKEN_HERE,
};

/* Whether this machine took a snapshot: by the firmware's UUID, or else by the host name. */
enum mr_provenance mr_provenance_of(const struct mr_header *header);

#endif
