/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * libparted is the stricter reader, so it checks a table before that is written. It is loaded in a
 * child process, and only then: Debian's 3.5 runs a shell as it loads, and aborts on some damage,
 * such as a chain of logical partitions that loops.
 */
#include <dlfcn.h>
#include <malloc.h>
#include <parted/parted.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "disk/table/partitions.h"

#define LIBRARY "libparted.so.2"
#define FUNCTION(library, name) ((__typeof__(name) *)dlsym(library, #name))

/* In the child only: libparted's handler takes no context. */
static struct mr_error *verdict;

static PedExceptionOption object(PedException *exception)
{
    mr_error_set(verdict, MR_E_CORRUPT, "%s", exception->message);
    _exit(0);
}

static bool is_listed(const struct mr_table *table, const PedPartition *found)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (partition->number == (uint32_t)found->num)
            return partition->offset_bytes == (uint64_t)found->geom.start * table->sector_bytes &&
                   partition->size_bytes == (uint64_t)found->geom.length * table->sector_bytes;
    }
    return false;
}

static bool reads_the_same(void *library, const struct mr_table *table, int fd, uint64_t disk_bytes)
{
    size_t agreed = 0;
    char path[64];

    FUNCTION(library, ped_exception_set_handler)(object);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    PedDevice *device = FUNCTION(library, ped_device_get)(path);
    if (!device)
        return false;
    device->sector_size = device->phys_sector_size = table->sector_bytes;
    device->length = (PedSector)(disk_bytes / table->sector_bytes);
    const PedDisk *disk = FUNCTION(library, ped_disk_new)(device);
    for (const PedPartition *found = NULL;
         disk && (found = FUNCTION(library, ped_disk_next_partition)(disk, found));) {
        if (found->num > 0 && !is_listed(table, found))
            return false;
        agreed += found->num > 0;
    }
    return disk && agreed == table->partitions.count;
}

/*
 * Where dmidecode prints nothing, Debian's libparted searches a buffer that it has allocated and
 * not filled. With glibc, the setting below makes new buffers zeros; a sanitizer has its own
 * allocator.
 */
static void *load_library(void)
{
    mallopt(M_PERTURB, 0xff);
    return dlopen(LIBRARY, RTLD_NOW);
}

#ifdef __SANITIZE_ADDRESS__
const char *__asan_default_suppressions(void);
const char *__asan_default_suppressions(void)
{
    return "interceptor_via_fun:ped_disk_gpt_init";
}
#endif

static _Noreturn void judge(const struct mr_table *table, int fd, uint64_t disk_bytes,
                            struct mr_error *shared)
{
    void *library = load_library();

    verdict = shared;
    if (!library)
        mr_error_set(verdict, MR_E_NOT_FOUND, "%s is not installed", LIBRARY);
    else if (reads_the_same(library, table, fd, disk_bytes))
        verdict->cause = MR_E_NONE;
    _exit(0);
}

static int ask_child(const struct mr_table *table, int fd, uint64_t disk_bytes,
                     struct mr_error *shared, struct mr_error *error)
{
    /* This stands if the child dies. */
    mr_error_set(shared, MR_E_CORRUPT, "it does not find the same partitions");
    const pid_t child = fork();

    if (child < 0)
        return mr_fail_errno(error, "cannot start a process");
    if (child == 0)
        judge(table, fd, disk_bytes, shared);
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    if (shared->cause == MR_E_NONE)
        return 0;
    *error = *shared;
    return -1;
}

int mr_table_review(const struct mr_table *table, uint64_t disk_bytes, struct mr_error *error)
{
    struct mr_error *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int fd;

    if (shared == MAP_FAILED)
        return mr_fail_memory(error);
    int result = mr_table_mock_disk(table, disk_bytes, &fd, error);
    if (result == 0) {
        result = ask_child(table, fd, disk_bytes, shared, error);
        close(fd);
    }
    munmap(shared, sizeof *shared);
    return result;
}
