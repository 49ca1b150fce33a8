/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/dlopen.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

#define CURL_LIBRARY "libcurl.so.4"
#define CRYPTO_LIBRARY "libcrypto.so.3"

struct mr_curl_functions mr_curl;
struct mr_evp_functions mr_evp;

static struct mr_error failure;

static void *open_library(const char *name)
{
    void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);

    if (!library)
        mr_error_set(&failure, MR_E_UNSUPPORTED, "%s", dlerror());
    return library;
}

static void find(void *library, const char *name, void *function)
{
    void *address = library ? dlsym(library, name) : NULL;

    if (library && !address)
        mr_error_set(&failure, MR_E_UNSUPPORTED, "the installed library has no %s", name);
    memcpy(function, &address, sizeof address);
}

static void load(void)
{
    void *curl = open_library(CURL_LIBRARY);
    void *crypto = open_library(CRYPTO_LIBRARY);

#define FIND_IN_CURL(name) find(curl, "curl_" #name, &mr_curl.name);
#define FIND_IN_CRYPTO(name) find(crypto, "EVP_" #name, &mr_evp.name);
    MR_CURL_FUNCTIONS(FIND_IN_CURL)
    MR_EVP_FUNCTIONS(FIND_IN_CRYPTO)
}

int mr_libraries_load(struct mr_error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, load);
    if (failure.cause == MR_E_NONE)
        return 0;
    mr_error_set(error, failure.cause, "stores on a network cannot be used: %s", failure.what);
    return mr_advise(error, "Install libcurl 7.86 or later (Debian: libcurl4).");
}
