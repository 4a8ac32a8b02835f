#ifndef DAIM_FABRIC_COMMANDS_H
#define DAIM_FABRIC_COMMANDS_H 1

/* "daim-ctl links", "areas", "topology" and "trace", and the fabric's metrics.
 *
 * The commands ask the other agents, so they reply after a short wait. */

struct fabric;
struct metrics;

struct fabric_commands *fabric_commands_create(struct fabric *);
void fabric_commands_destroy(struct fabric_commands *);
void fabric_commands_run(struct fabric_commands *);

void fabric_metrics(const struct fabric *, struct metrics *);

#endif /* fabric-commands.h */
