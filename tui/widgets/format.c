/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/widgets/format.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>
#include <time.h>

#define NS_PER_SECOND 1000000000

static struct phrase phrase(const char *format, ...) MR_PRINTF(1, 2);
static struct phrase phrase(const char *format, ...)
{
    struct phrase result;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

struct phrase disk_name(const struct mr_disk *disk)
{
    const char *model = disk->identity.model[0] ? disk->identity.model : "Disk";

    if (disk->is_image)
        return phrase("%s, %s (image file)", basename(disk->path),
                      mr_size_text(disk->size_bytes).text);
    return phrase("%s, %s (%s)", model, mr_size_text(disk->size_bytes).text, disk->path);
}

static struct phrase labelled(const char *kind, const char *label, uint64_t size_bytes)
{
    if (!label[0])
        return phrase("%s, %s", kind, mr_size_text(size_bytes).text);
    return phrase("%s \"%s\", %s", kind, label, mr_size_text(size_bytes).text);
}

struct phrase slot_name(const struct mr_slot *slot)
{
    const struct phrase content = labelled(slot->description, slot->label, slot->size_bytes);

    return slot->number ? phrase("partition %" PRIu32 ": %s", slot->number, content.text) : content;
}

struct phrase volume_name(const struct mr_volume *volume)
{
    const char *kind = volume->family == MR_FAMILY_NTFS ? "NTFS"
                       : !strcmp(volume->type, "vfat")  ? "FAT"
                       : !strcmp(volume->type, "exfat") ? "exFAT"
                                                        : volume->type;

    return labelled(kind, volume->label, volume->size_bytes);
}

struct phrase medium_name(const struct mr_medium *medium)
{
    if (medium->foreign)
        return phrase("%s", medium->directory);
    if (medium->is_stick)
        return phrase("the rescue stick");
    if (medium->slot.label[0])
        return phrase("\"%s\" (%s)", medium->slot.label, medium->slot.node);
    return phrase("%s", medium->slot.node);
}

struct phrase day_text(int64_t seconds)
{
    const time_t moment = (time_t)seconds;
    struct phrase result = {"?"};
    struct tm parts;

    if (localtime_r(&moment, &parts))
        strftime(result.text, sizeof result.text, "%Y-%m-%d %H:%M:%S %Z", &parts);
    return result;
}

struct phrase date_text(int64_t time_ns)
{
    return day_text(time_ns / NS_PER_SECOND);
}

struct phrase counted(uint64_t count, const char *noun)
{
    return phrase("%s %s%s", mr_count_text(count).text, noun, count == 1 ? "" : "s");
}

struct phrase age_text(int64_t time_ns)
{
    static const struct {
        int64_t seconds;
        int64_t from;
        const char *noun;
    } UNITS[] = {{31557600, 2, "year"},
                 {2629800, 2, "month"},
                 {86400, 2, "day"},
                 {3600, 2, "hour"},
                 {60, 1, "minute"}};
    const int64_t age = mr_now_ns() / NS_PER_SECOND - time_ns / NS_PER_SECOND;

    /* A machine that runs Windows keeps local time in the clock that we take for UTC. */
    if (age < -60)
        return phrase("clocks differ");
    for (size_t i = 0; i < MR_COUNT(UNITS); i++)
        if (age / UNITS[i].seconds >= UNITS[i].from)
            return phrase("%s ago",
                          counted((uint64_t)(age / UNITS[i].seconds), UNITS[i].noun).text);
    return phrase("just now");
}

struct phrase when_text(int64_t time_ns)
{
    return phrase("%s (%s)", date_text(time_ns).text, age_text(time_ns).text);
}

struct phrase estimate_text(double seconds)
{
    if (seconds < 7.5)
        return phrase("a few seconds");
    if (seconds < 85)
        return phrase("about %s", counted((uint64_t)(seconds / 10 + 0.5) * 10, "second").text);
    if (seconds < 5400)
        return phrase("about %s", counted((uint64_t)(seconds / 60 + 0.5), "minute").text);
    return phrase("about %s", counted((uint64_t)(seconds / 3600 + 0.5), "hour").text);
}
