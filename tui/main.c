/* SPDX-License-Identifier: GPL-3.0-or-later */
/* madrescue-tui: its command line. */
#include <getopt.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>

#include "tui/screens/app.h"

static const char USAGE[] =
    "Usage: madrescue-tui [DEVICE...] [OPTION...]\n"
    "Get files back after a format, a deletion or a lost partition table.\n"
    "With DEVICEs, which may be image files, no other disk is opened.\n"
    "\n"
    "  --store STORE   look for snapshots there: a directory, a URL, a .mad file or\n"
    "                  LABEL=name; may be repeated\n"
    "  --rescue        run as on the rescue image: mount volumes to look for\n"
    "                  snapshots, and offer keyboard layouts and power off\n"
    "  --keymap NAME   the keyboard layout that is loaded already\n"
    "  --ascii         draw with ASCII characters only\n"
    "  --no-color      use no colour, as with NO_COLOR set\n"
    "  --help          show this\n"
    "  --version       show the version\n";

static const struct option OPTIONS[] = {
    {"store", required_argument, NULL, 's'},  {"rescue", no_argument, NULL, 'r'},
    {"keymap", required_argument, NULL, 'k'}, {"ascii", no_argument, NULL, 'a'},
    {"no-color", no_argument, NULL, 'n'},     {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},      {0},
};

struct settings {
    bool ascii;
    bool colour;
    const char *answer; /* to print instead of running */
};

static int add_device(struct app *app, const char *path, struct mr_error *error)
{
    char folder[MR_PATH_BYTES];
    struct mr_device *device = NULL;

    if (mr_device_open(path, MR_READ_ONLY, &device, error))
        return -1;
    mr_device_close(device);
    SET_TEXT(folder, "%s", path);
    if (app->media_too && strings_add(&app->folders, dirname(folder), error))
        return -1;
    return strings_add(&app->devices, path, error);
}

static int parse(int argc, char **argv, struct app *app, struct settings *settings,
                 struct mr_error *error)
{
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, ":h", OPTIONS, NULL)) != -1;) {
        if (option == '?' || option == ':') {
            mr_error_set(error, MR_E_USAGE,
                         option == '?' ? "%s is not an option" : "%s needs a value",
                         argv[optind - 1]);
            return mr_advise(error, "See madrescue-tui --help.");
        }
        if (option == 's' && strings_add(&app->stores, optarg, error))
            return -1;
        if (option == 'k')
            SET_TEXT(app->keymap, "%s", optarg);
        if (option == 'h' || option == 'v')
            settings->answer = option == 'h' ? USAGE : "madrescue-tui " MR_VERSION "\n";
        app->rescue |= option == 'r';
        settings->ascii |= option == 'a';
        settings->colour &= option != 'n';
    }
    app->media_too = !app->stores.count;
    for (int i = optind; i < argc && !settings->answer; i++)
        if (add_device(app, argv[i], error))
            return -1;
    return app->media_too && !app->rescue ? strings_add(&app->folders, ".", error) : 0;
}

static enum exit_status complain(const struct mr_error *error)
{
    char *what = mr_escape(mr_bytes_of(error->what), MR_ESCAPE_TERMINAL);

    fprintf(stderr, "madrescue-tui: %s\n%s%s", what ? what : "out of memory", error->next,
            error->next[0] ? "\n" : "");
    free(what);
    return error->cause == MR_E_USAGE ? EXIT_USAGE : EXIT_FAILED;
}

static enum exit_status run(struct app *app, int argc, char **argv)
{
    const char *no_colour = getenv("NO_COLOR");
    struct settings settings = {.colour = !no_colour || !no_colour[0]};
    struct mr_error error;

    if (parse(argc, argv, app, &settings, &error))
        return complain(&error);
    if (settings.answer)
        return fputs(settings.answer, stdout) == EOF ? EXIT_FAILED : EXIT_QUIT;
    if (terminal_start(settings.ascii, settings.colour, &error))
        return complain(&error);
    const enum exit_status status = home_screen(app);
    terminal_stop();
    return status;
}

int main(int argc, char **argv)
{
    struct app app = {0};

    mr_memory_prepare();
    const enum exit_status status = run(&app, argc, argv);

    app_release(&app);
    return (int)status;
}
