/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/machine.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/linux/sysfs.h"

static bool is_generic_host_name(const char *name)
{
    return !name[0] || strcmp(name, "(none)") == 0 || strcmp(name, "localhost") == 0 ||
           strcmp(name, "madrescue") == 0;
}

struct mr_machine mr_machine_describe(void)
{
    struct mr_machine machine = {0};
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof host - 1);
    if (!is_generic_host_name(host) ||
        !mr_read_text("/sys/class/dmi/id/product_name", machine.name, sizeof machine.name))
        snprintf(machine.name, sizeof machine.name, "%s", host);
    mr_read_text("/sys/class/dmi/id/product_uuid", machine.id, sizeof machine.id);
    return machine;
}
