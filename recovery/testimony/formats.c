/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "testimony/formats.h"

#include <ctype.h>

#define MAX_WORD_BYTES 16U

static const struct {
    const char *text;
    mr_check *check;
    const char *endings; /* each between two spaces */
} formats[MR_FORMATS] = {
    [MR_FORMAT_TEXT] = {"text", mr_check_text,
                        " txt md rst tex csv tsv json xml html htm xhtml svg css js yaml yml toml "
                        "ini conf c h cc cpp hpp java py pl pm rb php sh go rs cs sql pas eml "},
    [MR_FORMAT_ZIP] = {"a ZIP or Office file", mr_check_zip,
                       " zip docx docm xlsx xlsm pptx pptm odt ods odp odg epub jar apk whl "},
    [MR_FORMAT_GZIP] = {"a gzip file", mr_check_gzip, " gz tgz svgz "},
    [MR_FORMAT_XZ] = {"an xz file", mr_check_xz, " xz txz "},
    [MR_FORMAT_ZSTD] = {"a zstd file", mr_check_zstd, " zst tzst "},
    [MR_FORMAT_PNG] = {"a PNG picture", mr_check_png, " png "},
    [MR_FORMAT_JPEG] = {"a JPEG picture", mr_check_jpeg, " jpg jpeg "},
    [MR_FORMAT_GIF] = {"a GIF picture", mr_check_gif, " gif "},
    [MR_FORMAT_PDF] = {"a PDF document", mr_check_pdf, " pdf "},
    [MR_FORMAT_MP4] = {"an MP4 file", mr_check_mp4, " mp4 m4a m4v mov 3gp heic avif "},
    [MR_FORMAT_MP3] = {"an MP3 file", mr_check_mp3, " mp3 "},
    [MR_FORMAT_OGG] = {"an Ogg file", mr_check_ogg, " ogg oga ogv opus "},
    [MR_FORMAT_RIFF] = {"a WAV, AVI or WebP file", mr_check_riff, " wav avi webp "},
    [MR_FORMAT_SQLITE] = {"an SQLite database", mr_check_sqlite, " sqlite sqlite3 "},
    [MR_FORMAT_ELF] = {"an ELF program", mr_check_elf, " so ko "},
    [MR_FORMAT_PE] = {"a Windows program", mr_check_pe, " exe dll efi "},
};

static const char text_names[] = " readme license licence copying copyright authors changelog "
                                 "changes news todo thanks makefile ";

static const struct {
    enum mr_format format;
    bool is_telling; /* no other kind of file is likely to start so */
    size_t at;
    const char *bytes;
} marks[] = {
    {MR_FORMAT_ZIP, true, 0, "PK\3\4"},
    {MR_FORMAT_ZIP, true, 0, "PK\5\6"},
    {MR_FORMAT_GZIP, true, 0, "\x1F\x8B\x08"},
    {MR_FORMAT_XZ, true, 0, "\3757zXZ"},
    {MR_FORMAT_ZSTD, true, 0, "\x28\xB5\x2F\xFD"},
    {MR_FORMAT_ZSTD, false, 1, "\x2A\x4D\x18"},
    {MR_FORMAT_PNG, true, 0, "\x89PNG\r\n\x1A\n"},
    {MR_FORMAT_JPEG, true, 0, "\xFF\xD8\xFF"},
    {MR_FORMAT_GIF, true, 0, "GIF87a"},
    {MR_FORMAT_GIF, true, 0, "GIF89a"},
    {MR_FORMAT_PDF, true, 0, "%PDF-"},
    {MR_FORMAT_MP4, true, 4, "ftyp"},
    {MR_FORMAT_MP4, false, 4, "moov"},
    {MR_FORMAT_MP4, false, 4, "mdat"},
    {MR_FORMAT_MP4, false, 4, "wide"},
    {MR_FORMAT_MP3, false, 0, "ID3"},
    {MR_FORMAT_MP3, false, 0, "\xFF"},
    {MR_FORMAT_OGG, true, 0, "OggS"},
    {MR_FORMAT_RIFF, true, 0, "RIFF"},
    {MR_FORMAT_SQLITE, true, 0, "SQLite format 3"},
    {MR_FORMAT_ELF, true, 0, "\177ELF"},
    {MR_FORMAT_PE, true, 0, "MZ\x90"},
    {MR_FORMAT_PE, false, 0, "MZ"},
};

static bool has_word(const char *words, struct mr_bytes word)
{
    char wanted[MAX_WORD_BYTES + 3] = " ";

    if (!word.length || word.length > MAX_WORD_BYTES)
        return false;
    for (size_t i = 0; i < word.length; i++) {
        if (word.data[i] >= 0x80 || !isalnum(word.data[i]))
            return false;
        wanted[i + 1] = (char)tolower(word.data[i]);
    }
    wanted[word.length + 1] = ' ';
    return strstr(words, wanted);
}

enum mr_format mr_format_of_name(struct mr_bytes name)
{
    const uint8_t *dot = memrchr(name.data, '.', name.length);

    /* macOS keeps a file's attributes under "._" and its name; Windows a deleted one's under "$I".
     */
    if (name.length > 2 && (!memcmp(name.data, "._", 2) || !memcmp(name.data, "$I", 2)))
        return MR_FORMAT_NONE;
    if (!dot)
        return has_word(text_names, name) ? MR_FORMAT_TEXT : MR_FORMAT_NONE;
    const struct mr_bytes ending = {dot + 1, (size_t)(name.data + name.length - dot - 1)};

    for (enum mr_format format = MR_FORMAT_TEXT; format < MR_FORMATS; format++) {
        if (has_word(formats[format].endings, ending))
            return format;
    }
    return MR_FORMAT_NONE;
}

static bool has_mark(size_t index, struct mr_bytes head)
{
    const size_t length = strlen(marks[index].bytes);

    return marks[index].at + length <= head.length &&
           memcmp(head.data + marks[index].at, marks[index].bytes, length) == 0;
}

enum mr_format mr_format_of_head(struct mr_bytes head)
{
    for (size_t i = 0; i < MR_COUNT(marks); i++) {
        if (marks[i].is_telling && has_mark(i, head))
            return marks[i].format;
    }
    return MR_FORMAT_NONE;
}

bool mr_format_may_start(enum mr_format format, struct mr_bytes head)
{
    for (size_t i = 0; i < MR_COUNT(marks); i++) {
        if (marks[i].format == format && has_mark(i, head))
            return true;
    }
    return false;
}

const char *mr_format_text(enum mr_format format)
{
    return formats[format].text;
}

enum mr_says mr_format_check(enum mr_format format, struct mr_exhibit *exhibit)
{
    return formats[format].check(exhibit);
}
