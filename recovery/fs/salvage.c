/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/salvage.h"

#include "base/text.h"

void mr_salvage_tell_unreadable(const struct mr_observer *observer, const struct mr_io *device,
                                uint64_t unreadable_bytes)
{
    if (unreadable_bytes)
        mr_notice(observer, "%s of %s could not be read; records there are missing",
                  mr_size_text(unreadable_bytes).text, device->name);
}
