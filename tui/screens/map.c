/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The map of a volume: where the files' data lies, and what has become of it. */
#include <string.h>

#include "tui/screens/rescue.h"

/* A cell shows the last of these that is true of any part of it. */
enum ground {
    EMPTY,
    SOUND,
    UNREAD,
    HIT,
    GROUNDS,
};

static void paint(struct map *map, uint64_t size_bytes, struct mr_range range, enum ground ground)
{
    const uint64_t bucket_bytes = size_bytes / MAP_BUCKETS + 1;
    const uint64_t last = MR_MIN((range.end - 1) / bucket_bytes, MAP_BUCKETS - 1);

    for (uint64_t i = range.start / bucket_bytes; i <= last && range.start < range.end; i++)
        map->buckets[i] = (uint8_t)MR_MAX(map->buckets[i], ground);
}

void map_fill(struct map *map, const struct mr_snapshot *snapshot, const struct mr_report *report)
{
    const uint64_t size_bytes = snapshot->header.volume.size_bytes;

    memset(map->buckets, EMPTY, sizeof map->buckets);
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        const uint32_t name = snapshot->nodes.items[stream->node].first_name;
        const uint8_t state = name == MR_NONE ? MR_UNSELECTED : report->states[name];
        /* Without hashes, the rest of a damaged file is not known to be right. */
        const bool sound = state == MR_INTACT || state == MR_PRESENT ||
                           (state == MR_DAMAGED && snapshot->header.hashed);

        for (uint32_t j = 0; j < stream->extent_count && state != MR_UNSELECTED; j++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + j];

            paint(map, size_bytes,
                  (struct mr_range){extent->offset_bytes,
                                    extent->offset_bytes + extent->length_bytes},
                  state == MR_LOST ? HIT
                  : sound          ? SOUND
                                   : UNREAD);
        }
    }
    for (size_t i = 0; i < report->hit.count; i++)
        paint(map, size_bytes, report->hit.items[i], HIT);
}

static void draw_cell(struct canvas *canvas, enum ground ground)
{
    static const enum style STYLES_OF[GROUNDS] = {PLAIN, GOOD, ACCENT, BAD};
    static const enum glyph GLYPHS_OF[GROUNDS] = {GLYPH_DOT, GLYPH_FULL, GLYPH_HALF};

    canvas_repeat(canvas, STYLES_OF[ground],
                  ground == HIT ? L'X' : terminal_glyph(GLYPHS_OF[ground]), 1);
}

void map_draw(struct canvas *canvas, const struct map *map, int rows)
{
    static const char *const LEGEND[GROUNDS] = {"no file", "intact", "not checked", "overwritten"};
    const int cells = MR_MIN(rows * canvas->width, MAP_BUCKETS);

    for (int cell = 0; cell < cells; cell++) {
        uint8_t worst = EMPTY;

        for (int i = cell * MAP_BUCKETS / cells; i < (cell + 1) * MAP_BUCKETS / cells; i++)
            worst = MR_MAX(worst, map->buckets[i]);
        draw_cell(canvas, worst);
        if (canvas->column == canvas->width || cell + 1 == cells)
            canvas_newline(canvas);
    }
    canvas_put(canvas, ACCENT, "Map of the volume:");
    for (enum ground ground = SOUND; ground <= GROUNDS; ground++) {
        canvas_put(canvas, PLAIN, "  ");
        draw_cell(canvas, ground % GROUNDS);
        canvas_put(canvas, PLAIN, " %s", LEGEND[ground % GROUNDS]);
    }
    canvas_newline(canvas);
}
