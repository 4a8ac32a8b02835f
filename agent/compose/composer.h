/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_COMPOSER_H
#define DAIM_COMPOSE_COMPOSER_H 1

/* Runs a composition on one switch.  It does no I/O.
 *
 * Modules' rules cannot simply be put into the switch side by side: one
 * module's wide rule would hide packets from another.  So each module has
 * tables of its own in the agent, and the switch holds only rules that are
 * right for the composition as a whole.
 *
 * Each packet-in is an event, which walks through the composition (walk.h).
 * At a module call, the module's own rules decide, and the module is asked
 * only where they punt the packet to it (consult.h, answers.h).  Many events
 * can wait for answers at once, but results leave in the order in which the
 * events came.  A second walk then derives a rule (derive.h).  What the
 * modules' rules settle by themselves is composed before that (ahead.h).  A
 * packet that is lost because a module is down gets a second chance
 * (replay.h).
 *
 * The composer owns the order of that work, and one of each of these:
 *
 *     event.h        the packets under way, and each call's verdict on them
 *     member.h       for each module: its tables, state and open questions
 *     installed.h    the rules in the real switch
 *     real-switch.h  what the real switch is, and the way to it
 *
 * Inputs only take note.  composer_run() does the work, so that a batch of a
 * module's messages is seen as a whole.  Time is in microseconds. */

#include "compose/answers.h"
#include "compose/explain.h"
#include "compose/item-codec.h"
#include "compose/member-mods.h"

struct composer;

/* 'spec' must last until it is replaced.  'of10' says that the switch speaks
 * OpenFlow 1.0.  'seed' should differ from run to run. */
struct composer *composer_create(const struct spec *spec, uint64_t dpid,
                                 bool of10, uint64_t seed,
                                 struct composer_sink *);
void composer_destroy(struct composer *);

/* Members whose id remains keep their rules.  The others are destroyed. */
void composer_set_spec(struct composer *, const struct spec *);

void composer_set_asking(struct composer *, enum asking);

/* Who is told of changes to the modules' tables, or NULL. */
void composer_observe(struct composer *, struct item_observer *);

/* As item_restore().  Call it before the first run. */
bool composer_restore(struct composer *, const struct encoded_item *,
                      bool was_last_word, long long int now,
                      struct table_item *);

const struct real_switch *composer_real(const struct composer *);
void composer_port_status(struct composer *,
                          const struct ofputil_port_status *);

/* The switch has accepted a module's port mod. */
void composer_port_modified(struct composer *,
                            const struct ofputil_port_mod *);

/* The switch now sends the packets whose TTL runs out. */
void composer_report_ttl(struct composer *);

/* The switch has refused a group or a meter, so the agent does their work. */
void composer_do_without(struct composer *, enum resource_kind);

/* Whether the switch can hold rules in INSTALLED_AHEAD_TABLE.  At first not.
 */
void composer_use_ahead_table(struct composer *, bool);

/* Returns the group or meter that has this twin in the switch, or NULL. */
struct resource *composer_find_twin(const struct composer *,
                                    enum resource_kind, uint32_t twin);

void composer_packet_in(struct composer *, const struct ofputil_packet_in *,
                        uint32_t buffer_id);

/* Returns when to call it again. */
long long int composer_run(struct composer *, long long int now);

/* Composes ahead of traffic without waiting for more changes, if that is not
 * too soon after the last time. */
void composer_settle(struct composer *, long long int now);

/* True if no packet is waiting. */
bool composer_is_idle(const struct composer *);

/* Where the switch's reports about composed rules go. */
struct installed *composer_installed(const struct composer *);

/* Packets that were dropped because too many were waiting. */
uint64_t composer_overflows(const struct composer *);

struct member *composer_member(const struct composer *, const char *id);

/* Tracing. */

/* Reports what each module did to the latest packet that fits 'match'.
 * Returns false if none is remembered. */
bool composer_recall(struct composer *, const struct match *match,
                     composer_visitor *, void *aux);

/* Reports what the modules' rules would do, without asking any module. */
void composer_predict(struct composer *, const struct flow *,
                      composer_visitor *, void *aux);

#endif /* compose/composer.h */
