/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/vm_image.h"

#include "base/array.h"
#include "base/bytes.h"

#define MAGIC(text) text, sizeof(text) - 1
#define VHD_MAGIC "conectix"
#define VHD_SIZE_AT 48U
#define VHD_TYPE_AT 60U
#define VHD_FIXED 2U

static const struct {
    struct mr_vm_format format;
    size_t at;
    const char *magic;
    size_t length;
} formats[] = {
    {{"qcow", "qcow"}, 0, MAGIC("QFI\xfb\0\0\0\x01")},
    {{"qcow2", "qcow2"}, 0, MAGIC("QFI\xfb")},
    {{"VHDX", "vhdx"}, 0, MAGIC("vhdxfile")},
    {{"VHD", "vpc"}, 0, MAGIC(VHD_MAGIC)},
    {{"VMDK", "vmdk"}, 0, MAGIC("KDMV")},
    {{"VMDK", "vmdk"}, 0, MAGIC("COWD")},
    {{"VMDK", "vmdk"}, 0, MAGIC("# Disk DescriptorFile")},
    {{"VDI", "vdi"}, 64, MAGIC("\x7f\x10\xda\xbe")},
    {{"E01", NULL}, 0, MAGIC("EVF\x09\x0d\x0a\xff\0")},
    {{"Ex01", NULL}, 0, MAGIC("EVF2\x0d\x0a\x81\0")},
};

const struct mr_vm_format *mr_vm_format_at(struct mr_io *io, uint64_t offset_bytes)
{
    uint8_t start[128];
    struct mr_error ignored;

    if (mr_io_read(io, offset_bytes, start, sizeof start, &ignored))
        return NULL;
    for (size_t i = 0; i < MR_COUNT(formats); i++) {
        if (!memcmp(start + formats[i].at, formats[i].magic, formats[i].length))
            return &formats[i].format;
    }
    return NULL;
}

bool mr_is_fixed_vhd(struct mr_io *io)
{
    uint8_t footer[MR_VHD_FOOTER_BYTES];
    struct mr_error ignored;

    return io->size_bytes > sizeof footer &&
           !mr_io_read(io, io->size_bytes - sizeof footer, footer, sizeof footer, &ignored) &&
           !memcmp(footer, MAGIC(VHD_MAGIC)) && mr_be32(footer + VHD_TYPE_AT) == VHD_FIXED &&
           mr_be64(footer + VHD_SIZE_AT) <= io->size_bytes - sizeof footer;
}

int mr_vm_format_refuse(const struct mr_vm_format *format, const char *path, struct mr_error *error)
{
    mr_error_set(error, MR_E_UNSUPPORTED, "%s is a disk image in the %s format, not raw sectors",
                 path, format->name);
    if (!format->qemu_name)
        return mr_advise(error, "Mount it with ewfmount, and name the raw file that appears.");
    return mr_advise(error,
                     "Convert it (qemu-img convert -f %s -O raw FILE COPY), and work on the copy.",
                     format->qemu_name);
}
