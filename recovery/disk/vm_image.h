/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Recognising the disk files of virtual machines and forensic tools, which are not raw sectors. */
#ifndef MR_DISK_VM_IMAGE_H
#define MR_DISK_VM_IMAGE_H

#include "base/io.h"

#define MR_VHD_FOOTER_BYTES 512U

struct mr_vm_format {
    const char *name;      /* for people */
    const char *qemu_name; /* for qemu-img; NULL if that cannot read it */
};

/* The format of a file that starts at this byte, or NULL. A fixed VHD starts with raw sectors. */
const struct mr_vm_format *mr_vm_format_at(struct mr_io *io, uint64_t offset_bytes);
/* Whether it is raw sectors followed by a VHD footer, which is no part of the disk. */
bool mr_is_fixed_vhd(struct mr_io *io);
/* Says that a file must be converted first, and how. Returns -1. */
int mr_vm_format_refuse(const struct mr_vm_format *format, const char *path,
                        struct mr_error *error);

#endif
