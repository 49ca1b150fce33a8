/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The engine's table of contents, and the only header of it that the two programs include.
 *
 * The engine never prints. A call that can fail returns 0, or -1 after filling an mr_error; long
 * work reports its progress, and hears of a cancel, through an mr_observer.
 */
#ifndef MR_MADRESCUE_H
#define MR_MADRESCUE_H

/* What is there: disks, their volumes, and the snapshots and journals that belong to them. */
#include "disk/probe.h"       /* mr_disk_probe: a disk's partitions and what they hold */
#include "rescue/inventory.h" /* mr_inventory_take: which snapshot fits which disk */
#include "rescue/media.h"     /* mr_medium_begin: mounting a volume to keep things on */
#include "volume/families.h"  /* mr_fs_for_type: whether a file system can be read */
#include "volume/inspect.h"   /* mr_inspect: whether a volume is consistent */

/* Before an accident: taking snapshots and keeping them. */
#include "capture/take.h"     /* mr_take */
#include "store/history.h"    /* mr_history_read, mr_prune */
#include "store/protection.h" /* mr_protect */
#include "watch/watch.h"      /* mr_watch: keeping a snapshot fresh */

/* After it: a snapshot to restore from, and the files that are wanted. */
#include "diagnosis/leads.h"        /* mr_leads_find: what has happened to a disk with none */
#include "diagnosis/saved.h"        /* mr_search_save: keeping that search, and taking it up */
#include "newest/newest.h"          /* mr_newest_merge: adding the work that was done since */
#include "salvage/salvage.h"        /* mr_salvage: making one from what is left on the disk */
#include "snapshot/select/select.h" /* mr_select: choosing files by patterns */
#include "snapshot/snapshot.h"      /* the files that it describes */
#include "store/store.h"            /* mr_store_load */

/* What is left, and what may be done about it. All of this only reads. */
#include "policy/policy.h"   /* mr_policy_rule, mr_policy_recommend */
#include "rescue/carvable.h" /* mr_restore_carvable: what a write would cost carving */
#include "rescue/estimate.h" /* mr_remedy_seconds */
#include "rescue/place.h"    /* mr_journal_place: where the journal goes */
#include "rescue/verify.h"   /* mr_verify: what a restore would bring back */

/* The remedies. Those that write are staged and checked first, and then committed. */
#include "diagnosis/copy_all.h"        /* mr_copy_all: every volume that a search has found */
#include "journal/journal.h"           /* mr_replay_open: resuming or undoing a commit */
#include "restore/carve/carve.h"       /* mr_carve: files that no record describes */
#include "restore/copy/copy.h"         /* mr_copy_out */
#include "restore/in_place/in_place.h" /* mr_in_place_stage, which also rebuilds */
#include "restore/table/table.h"       /* mr_table_stage */
#include "unattended/unattended.h"     /* mr_auto_run: a whole run with nobody to ask */

/* What became of each file. */
#include "report/render.h" /* mr_render_text, mr_render_json */

/* Small tools that both programs need. */
#include "base/date.h"  /* mr_date_parse */
#include "base/text.h"  /* sizes, counts and untrusted names as text */
#include "os/memory.h"  /* mr_memory_prepare */
#include "os/process.h" /* mr_process_run */

#endif
