/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Credentials and other settings of network stores: from the environment and files, only. */
#ifndef MR_STORE_NET_SETTINGS_H
#define MR_STORE_NET_SETTINGS_H

#include <stdbool.h>

#include "base/error.h"

enum mr_setting {
    MR_SETTING_HTTP_USER,
    MR_SETTING_HTTP_PASSWORD,
    MR_SETTING_ACCESS_KEY,
    MR_SETTING_SECRET_KEY,
    MR_SETTING_TOKEN,
    MR_SETTING_REGION,
    MR_SETTING_ENDPOINT,
    MR_SETTING_CA_FILE,
    MR_SETTING_TIMEOUT,
    /* These are folded into those above by the time that all is loaded. */
    MR_SETTING_DEFAULT_REGION,
    MR_SETTING_S3_ENDPOINT,
    MR_SETTING_SERVICES,
    MR_SETTINGS,
};

struct mr_settings {
    char *values[MR_SETTINGS]; /* NULL when not given */
};

/*
 * Fills a zeroed one; release it after a failure too. No error ever quotes a value. The files of
 * AWS's own tools are read only `for_s3`.
 */
int mr_settings_load(struct mr_settings *settings, bool for_s3, struct mr_error *error);
void mr_settings_release(struct mr_settings *settings);

#endif
