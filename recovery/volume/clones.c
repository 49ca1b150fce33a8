/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/clones.h"

#include <pthread.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "os/linux/machine.h"

/* What boards report whose maker never set a UUID. */
#define PLACEHOLDER_UUID "03000200-0400-0500-0006-000700080009"
#define FEWEST_SERIAL_CHARACTERS 4U

static struct mr_machine here;
static bool has_host_name;

static size_t distinct_characters(const char *text)
{
    size_t count = 0;

    for (; *text; text++)
        count += !strchr(text + 1, *text);
    return count;
}

bool mr_serial_is_common(const struct mr_disk_identity *disk)
{
    static const char *const models[] = {"QEMU", "VBOX", "VMware", "Virtual", "virtio", "Xen"};
    static const char *const serials[] = {"QM000", "drive-", "123456789", "deadbeef"};

    for (size_t i = 0; i < MR_COUNT(models); i++)
        if (strcasestr(disk->model, models[i]))
            return true;
    for (size_t i = 0; i < MR_COUNT(serials); i++)
        if (strcasestr(disk->serial, serials[i]))
            return true;
    return distinct_characters(disk->serial) < FEWEST_SERIAL_CHARACTERS;
}

const char *mr_machine_uuid(const char *machine_id)
{
    return strcmp(machine_id, PLACEHOLDER_UUID) == 0 ? "" : machine_id;
}

static bool both_have_uuids(const char *one, const char *other)
{
    return mr_machine_uuid(one)[0] && mr_machine_uuid(other)[0];
}

bool mr_machine_uuids_differ(const char *one, const char *other)
{
    return both_have_uuids(one, other) && strcasecmp(one, other) != 0;
}

bool mr_machines_differ(const struct mr_header *one, const struct mr_header *other)
{
    if (both_have_uuids(one->machine_id, other->machine_id))
        return mr_machine_uuids_differ(one->machine_id, other->machine_id);
    return mr_serial_is_common(&one->disk) && strcmp(one->machine, other->machine) != 0;
}

bool mr_machine_is_anonymous(const struct mr_header *header)
{
    return mr_serial_is_common(&header->disk) && !mr_machine_uuid(header->machine_id)[0];
}

/* A product's name, which stands in for the host's in the rescue image, is every clone's too. */
static void describe_here(void)
{
    char host[sizeof here.name] = "";

    here = mr_machine_describe();
    has_host_name = !gethostname(host, sizeof host - 1) && strcmp(host, here.name) == 0;
}

enum mr_provenance mr_provenance_of(const struct mr_header *header)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, describe_here);
    if (both_have_uuids(header->machine_id, here.id))
        return strcasecmp(header->machine_id, here.id) == 0 ? MR_TAKEN_HERE : MR_TAKEN_ELSEWHERE;
    if (!has_host_name)
        return MR_TAKEN_ANYWHERE;
    return strcmp(header->machine, here.name) == 0 ? MR_TAKEN_HERE : MR_TAKEN_ELSEWHERE;
}
