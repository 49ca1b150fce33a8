/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How a node's shared traits and its times are held in memory. */
#ifndef MR_SNAPSHOT_TRAITS_H
#define MR_SNAPSHOT_TRAITS_H

#include "snapshot/snapshot.h"

#define MR_MAX_ATTRIBUTES 8192U

/* A traits blob is one of these, then an mr_trait_attribute for each attribute. */
struct mr_traits {
    uint32_t flags;
    uint32_t native_flags;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t project;
    uint32_t device_major;
    uint32_t device_minor;
};

struct mr_trait_attribute {
    uint32_t kind;
    uint32_t name;  /* a blob */
    uint32_t value; /* a blob */
};

struct mr_traits mr_traits_of(const struct mr_snapshot *snapshot, uint32_t traits);
struct mr_trait_attribute mr_traits_attribute(const struct mr_snapshot *snapshot, uint32_t traits,
                                              uint32_t index);
int mr_traits_add(struct mr_snapshot *snapshot, const struct mr_traits *fixed,
                  const struct mr_trait_attribute *attributes, size_t attribute_count,
                  uint32_t *traits, struct mr_error *error);
/* Adds a node whose traits and ticks are this snapshot's already. */
int mr_snapshot_push_node(struct mr_snapshot *snapshot, const struct mr_node *node,
                          struct mr_error *error);

/* Each family's whole range of times fits 64 bits in its own unit; no one unit fits both. */
uint64_t mr_time_to_ticks(enum mr_family family, struct mr_time time);
struct mr_time mr_time_from_ticks(enum mr_family family, uint64_t ticks);

#endif
