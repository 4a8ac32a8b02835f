/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_TABLE_BACKUP_H
#define DAIM_CONTROLLERS_TABLE_BACKUP_H 1

/* Keeps a copy of the modules' tables in the real switch.
 *
 * A switch keeps its flows when its controller changes, so a virtual switch
 * must keep them when its agent does.  The real switch is the one thing that
 * every next owner can reach, whether after a hand-off, a crash or a restart,
 * and it forgets just when a module would expect it to.
 *
 * Each item (compose/item-codec.h) is the "note" action of a flow that no
 * packet matches.  A change is written after 5 ms, or before a module's
 * barrier.  Counters are written only at the end.  The survey's dumps read the
 * copy at first, and later find what is amiss in it.
 *
 * An old owner may still be finishing when the new one starts, so the writer
 * keeps a claim, which is one more such flow:
 *
 *     held       The writer may have died.  The next one waits 50 ms for news.
 *     closing    It has lost the switch, and ends within 'max_finishing'.
 *     (deleted)  The copy is its last word.
 *
 * Here 'now' is in milliseconds. */

#include <stdbool.h>

struct link_host;
struct ofputil_flow_stats;
struct table_backup;

struct table_backup *table_backup_create(struct link_host *,
                                         long long int now);

/* Writes the counters, and gives up the claim. */
void table_backup_destroy(struct table_backup *);

/* Until this is false, the modules must not see their tables. */
bool table_backup_is_loading(const struct table_backup *);

/* Call this when the host has retired. */
void table_backup_retire(struct table_backup *);

/* Takes the copy out of the switch, and writes no more. */
void table_backup_erase(struct table_backup *);

/* The switch has refused one of these flows. */
void table_backup_refused(struct table_backup *, const char *error);

/* A dump, with its flows for which cookie_is_backup().  It need not end. */
void table_backup_begin_dump(struct table_backup *, long long int now);
void table_backup_visit(struct table_backup *,
                        const struct ofputil_flow_stats *);
void table_backup_end_dump(struct table_backup *, bool was_refused);

/* Writes the changes now.  Some may remain if the switch is congested. */
void table_backup_flush(struct table_backup *);

void table_backup_run(struct table_backup *, long long int now);
void table_backup_wait(const struct table_backup *);

#endif /* controllers/table-backup.h */
