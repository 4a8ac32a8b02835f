/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/history.h"

#include "compose/consult.h"
#include "flow.h"
#include "util.h"

/* A record is its size, the packet's flow, and then steps until the one for
 * the result.  A step is followed by its verdict's copies. */
struct step {
    struct composer_step about; /* Without the texts. */
    struct edit input;
    struct edit rewrite;
    size_t n_copies;
    bool drop;
    bool is_known;
};

/* These structures are nearly all zeros.  Each 64 of their words are kept as a
 * map and the words that are not zero. */
BUILD_ASSERT_DECL(sizeof(struct flow) % sizeof(uint64_t) == 0);
BUILD_ASSERT_DECL(sizeof(struct step) % sizeof(uint64_t) == 0);
BUILD_ASSERT_DECL(sizeof(struct copy) % sizeof(uint64_t) == 0);

static void
put_packed(struct ofpbuf *buffer, const void *data, size_t size)
{
    const uint8_t *next = data, *end = next + size;

    while (next < end) {
        uint64_t words[1 + 64], map = 0;
        size_t n = 1;

        for (uint64_t bit = 1; bit && next < end; bit <<= 1) {
            memcpy(&words[n], next, sizeof *words);
            next += sizeof *words;
            if (words[n]) {
                map |= bit;
                n++;
            }
        }
        words[0] = map;
        ofpbuf_put(buffer, words, n * sizeof *words);
    }
}

static void
pull_packed(struct ofpbuf *buffer, void *data, size_t size)
{
    uint8_t *next = data, *end = next + size;
    uint64_t map;

    memset(data, 0, size);
    while (next < end) {
        memcpy(&map, ofpbuf_pull(buffer, sizeof map), sizeof map);
        for (uint64_t bit = 1; bit && next < end; bit <<= 1) {
            if (map & bit) {
                memcpy(next, ofpbuf_pull(buffer, sizeof map), sizeof map);
            }
            next += sizeof map;
        }
    }
}

static void
put_step(struct ofpbuf *buffer, struct step *step,
         const struct module_verdict *verdict)
{
    step->rewrite = verdict->rewrite;
    step->n_copies = verdict->n_copies;
    step->drop = verdict->drop;
    put_packed(buffer, step, sizeof *step);
    for (size_t i = 0; i < verdict->n_copies; i++) {
        put_packed(buffer, &verdict->copies[i], sizeof *verdict->copies);
    }
}

static void
put_slot(struct ofpbuf *buffer, const struct slot *slot)
{
    static const char *const sources[] = {
        [SLOT_HELD] = "waiting",
        [SLOT_ASKED] = "waiting",
        [SLOT_BY_RULE] = "rule",
        [SLOT_BY_NEW_RULE] = "new rule",
        [SLOT_BY_PACKET_OUT] = "packet-out",
        [SLOT_REPLACED] = "edited packet",
        [SLOT_NO_ANSWER] = "no answer",
        [SLOT_COPIED] = "copy",
        [SLOT_FAILED] = "failure",
    };
    struct module_verdict verdict = {.drop = false};
    enum walk_answer answer = consult_result(slot, slot->call, &verdict);
    struct step step = {
        .about.module = slot->member->module->id,
        .about.source = sources[slot->state],
        .about.conflict = slot->conflict,
        .input = slot->input,
        .is_known = answer != WALK_PENDING,
    };

    verdict.drop |= answer == WALK_BLOCKED;
    put_step(buffer, &step, &verdict);
    verdict_clear(&verdict);
}

static void
report_steps(struct ofpbuf *record, composer_visitor *visit, void *aux)
{
    while (record->size) {
        struct step step;

        pull_packed(record, &step, sizeof step);

        struct module_verdict verdict = {
            .drop = step.drop,
            .rewrite = step.rewrite,
            .copies = xcalloc(step.n_copies, sizeof *verdict.copies),
            .n_copies = step.n_copies,
        };
        for (size_t i = 0; i < verdict.n_copies; i++) {
            pull_packed(record, &verdict.copies[i], sizeof *verdict.copies);
        }
        explain_step(step.about, &step.input, step.is_known ? &verdict : NULL,
                     visit, aux);
        verdict_clear(&verdict);
    }
}

static struct ofpbuf
pull_record(struct ofpbuf *records)
{
    uint64_t size;

    memcpy(&size, ofpbuf_pull(records, sizeof size), sizeof size);
    return ofpbuf_const_initializer(ofpbuf_pull(records, size), size);
}

void
history_init(struct history *history)
{
    ofpbuf_init(&history->records, 0);
    history->n_records = 0;
}

void
history_clear(struct history *history)
{
    ofpbuf_uninit(&history->records);
    history_init(history);
}

void
history_add(struct history *history, const struct event *event)
{
    struct ofpbuf *records = &history->records;

    if (history->n_records < HISTORY_MAX_RECORDS) {
        history->n_records++;
    } else {
        pull_record(records);
        if (ofpbuf_headroom(records) > records->size / 4) {
            records->data =
                memmove(records->base, records->data, records->size);
        }
    }

    size_t start = records->size;
    uint64_t size;

    ofpbuf_put_uninit(records, sizeof size);
    put_packed(records, &event->flow, sizeof event->flow);
    for (size_t i = 0; i < event->n_slots; i++) {
        if (event->slots[i] && event->slots[i]->visited) {
            put_slot(records, event->slots[i]);
        }
    }
    put_step(records,
             &(struct step){.about.source = "result", .is_known = true},
             &event->result);
    size = records->size - start - sizeof size;
    memcpy(ofpbuf_at_assert(records, start, sizeof size), &size, sizeof size);
}

bool
history_recall(const struct history *history, const struct match *match,
               composer_visitor *visit, void *aux)
{
    struct ofpbuf rest =
        ofpbuf_const_initializer(history->records.data, history->records.size);
    struct ofpbuf latest = ofpbuf_const_initializer(NULL, 0);

    while (rest.size) {
        struct ofpbuf record = pull_record(&rest);
        struct flow flow;

        pull_packed(&record, &flow, sizeof flow);
        if (flow_equal_except(&flow, &match->flow, &match->wc)) {
            latest = record;
        }
    }
    report_steps(&latest, visit, aux);
    return latest.data != NULL;
}
