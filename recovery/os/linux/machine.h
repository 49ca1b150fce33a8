/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What this computer calls itself. */
#ifndef MR_OS_LINUX_MACHINE_H
#define MR_OS_LINUX_MACHINE_H

/* Strings are empty when unknown. */
struct mr_machine {
    char name[80]; /* the host name, or the firmware's product name */
    char id[40];   /* the firmware's UUID where there is one */
};

struct mr_machine mr_machine_describe(void);

#endif
