/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <inttypes.h>

#include "cli/cli.h"

static const char *const places[] = {"extents", "record", "kept"};
static const char *const encodings[] = {"plain", "lznt1", "encrypted"};

static json_t *json_bytes(struct mr_bytes bytes)
{
    char *escaped = mr_escape(bytes, MR_ESCAPE_JSON);
    json_t *value = escaped ? json_string(escaped) : NULL;

    free(escaped);
    return value;
}

static json_t *json_extents(const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    json_t *extents = json_array();

    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

        json_array_append_new(
            extents, json_pack("{s:I, s:I, s:I, s:b}", "logical", (json_int_t)extent->logical_bytes,
                               "offset", (json_int_t)extent->offset_bytes, "length",
                               (json_int_t)extent->length_bytes, "unwritten", extent->unwritten));
    }
    return extents;
}

/* The unnamed stream is described in the entry itself, and the others under "streams". */
static void add_streams(json_t *entry, const struct mr_snapshot *snapshot, uint32_t node,
                        bool extents)
{
    const struct mr_node *held = &snapshot->nodes.items[node];
    json_t *named = json_array();

    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        json_t *target = entry;

        if (stream->name) {
            target = json_pack("{s:o, s:I}", "name", json_bytes(mr_stream_name(snapshot, i)),
                               "size", (json_int_t)stream->size_bytes);
            if (json_array_append_new(named, target))
                break;
        }
        if (extents) {
            json_object_set_new(target, "place", json_string(places[stream->place]));
            json_object_set_new(target, "encoding", json_string(encodings[stream->encoding]));
            json_object_set_new(target, "extents", json_extents(snapshot, stream));
        }
    }
    if (json_array_size(named))
        json_object_set(entry, "streams", named);
    json_decref(named);
}

static void print_json(const struct mr_snapshot *snapshot, uint32_t node, const char *path,
                       bool extents)
{
    struct mr_node_info info;

    mr_node_describe(snapshot, node, &info);
    json_t *entry = json_pack(
        "{s:o, s:s, s:I, s:s, s:I}", "path", mr_json_text(path), "type", mr_type_text(info.type),
        "size", (json_int_t)mr_node_size(snapshot, node), "modified",
        mr_time_text(info.times[MR_TIME_MODIFIED].seconds).text, "id", (json_int_t)info.id);
    if (info.type == MR_TYPE_SYMLINK)
        json_object_set_new(entry, "target",
                            json_bytes(mr_node_value(snapshot, node, MR_ATTRIBUTE_LINK_TARGET)));
    if (info.flags & MR_NODE_DELETED)
        json_object_set_new(entry, "deleted", json_true());
    add_streams(entry, snapshot, node, extents);
    cli_print_json(entry);
}

static void print_extents(const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    if (stream->place == MR_PLACE_KEPT)
        cli_print("%16s  kept in the snapshot", "");
    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

        if (stream->place == MR_PLACE_RECORD)
            cli_print("%16s  in the record at %" PRIu64, "", extent->offset_bytes);
        else
            cli_print("%16s  %" PRIu64 "+%" PRIu32 " at %" PRIu64 "%s", "", extent->logical_bytes,
                      extent->length_bytes, extent->offset_bytes,
                      extent->unwritten ? ", unwritten" : "");
    }
}

static void print_text(const struct mr_snapshot *snapshot, uint32_t node, const char *path,
                       bool extents)
{
    const struct mr_node *held = &snapshot->nodes.items[node];
    const bool is_link = held->type == MR_TYPE_SYMLINK;
    const struct mr_bytes target =
        is_link ? mr_node_value(snapshot, node, MR_ATTRIBUTE_LINK_TARGET) : mr_bytes_of("");
    struct mr_node_info info;

    mr_node_describe(snapshot, node, &info);
    cli_print("%c %14" PRIu64 "  %s  %s%s%.*s", "-dlcbps"[held->type], mr_node_size(snapshot, node),
              mr_time_text(info.times[MR_TIME_MODIFIED].seconds).text, path,
              is_link                           ? " -> "
              : held->type == MR_TYPE_DIRECTORY ? "/"
                                                : "",
              (int)target.length, target.data);
    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        const struct mr_bytes name = mr_stream_name(snapshot, i);

        if (name.length)
            cli_print("  %14" PRIu64 "  %20s  %s:%.*s", snapshot->streams.items[i].size_bytes, "",
                      path, (int)name.length, name.data);
        if (extents)
            print_extents(snapshot, &snapshot->streams.items[i]);
    }
}

static int list(const struct cli_call *call, const struct cli_loaded *loaded,
                struct mr_error *error)
{
    const struct mr_snapshot *snapshot = &loaded->snapshot;
    const bool extents = cli_has(call, "extents");

    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(snapshot, name, loaded->selected[name])) {
        if (!loaded->selected[name])
            continue;
        if (mr_check_cancel(call->observer, error))
            return -1;
        char *path = mr_name_path(snapshot, name);
        if (!path)
            return mr_fail_memory(error);
        (call->json ? print_json : print_text)(snapshot, snapshot->names.items[name].node, path,
                                               extents);
        free(path);
    }
    return 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct cli_loaded loaded;
    struct mr_error error;
    enum cli_exit code;

    if (cli_load(call, &loaded, &error) || list(call, &loaded, &error))
        code = cli_fail(call, &error);
    else
        code = loaded.snapshot.bad_frames ? CLI_LOSSES : CLI_DONE;
    cli_unload(&loaded);
    return code;
}

static const struct cli_option options[] = {
    {"extents", NULL, "show where the bytes lie, from the volume's start"},
    {0},
};

const struct cli_command cli_list = {
    .name = "list",
    .operands = "SNAPSHOT",
    .summary = "List the files in a snapshot",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_PATTERNS | CLI_AT,
    .options = options,
    .run = run,
};
