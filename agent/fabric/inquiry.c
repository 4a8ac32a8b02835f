#include <config.h>

#include "fabric/inquiry.h"

#include "fabric/port.h"
#include "fabric/repeats.h"
#include "fabric/route.h"

/* In milliseconds. */
#define ANSWER_TIME 150 /* And one more for each switch. */
#define WAY_BACK_TIME 5000

#define MAX_FINDINGS 65536

/* In place of the port that a question came by. */
#define ASKED_HERE UINT32_MAX

/* Takes an answer one step nearer to the agent that asked. */
static void
pass_back(struct fabric_switch *sw, struct message *msg)
{
    struct fabric *fabric = sw->fabric;
    const struct message_answer *answer = &msg->answer;
    const struct repeat *way = repeats_find(
        fabric->repeats, answer->id ^ sw->salt, WAY_BACK_TIME, fabric->now);
    struct fabric_port *port = way ? port_find(sw, way->value) : NULL;
    struct inquiry *inquiry;

    if (port && port->role == ROLE_LINK && msg->answer.hops_left--) {
        port_send(port, msg);
    }
    LIST_FOR_EACH (inquiry, list_node, &fabric->inquiries) {
        for (size_t i = 0; !port && inquiry->question.id == answer->id
                           && i < answer->n_facts && inquiry->n < MAX_FINDINGS;
             i++) {
            if (inquiry->n == inquiry->allocated) {
                inquiry->findings =
                    x2nrealloc(inquiry->findings, &inquiry->allocated,
                               sizeof *inquiry->findings);
            }
            inquiry->findings[inquiry->n++] =
                (struct finding){answer->about, answer->facts[i]};
        }
    }
}

static void
add_fact(struct fabric_switch *sw, struct message *msg,
         struct message_fact fact)
{
    msg->answer.facts[msg->answer.n_facts++] = fact;
    if (msg->answer.n_facts == MESSAGE_MAX_FACTS) {
        pass_back(sw, msg);
        msg->answer.n_facts = 0;
    }
}

static void
tell_links(struct fabric_switch *sw, struct message *msg)
{
    const struct fabric_port *port;

    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port_role_is_blocked(port->role)
            || (port->role == ROLE_LINK && (port->n_routes || port->kbps))) {
            add_fact(sw, msg,
                     (struct message_fact){
                         .port_no = port_number(port),
                         .role = port->role,
                         .other_port = port->neighbors.peer_port,
                         .flows = port->n_routes,
                         .kbps = MIN(port->kbps, UINT32_MAX),
                     });
        }
    }
}

/* With a rule for each connection, tells of the busiest on each port. */
static void
tell_flows(struct fabric_switch *sw, const struct message_question *question,
           struct message *msg)
{
    struct message_answer *answer = &msg->answer;
    const struct route *route;

    HMAP_FOR_EACH (route, hmap_node, &sw->routes) {
        if (!route->out || route->dst.vlan != question->vlan
            || !eth_addr_equals(route->src.mac, question->src)
            || !eth_addr_equals(route->dst.mac, question->dst)) {
            continue;
        }

        size_t i = 0;
        while (i < answer->n_facts
               && answer->facts[i].port_no != port_number(route->in)) {
            i++;
        }
        if (i < answer->n_facts ? route->kbps > answer->facts[i].kbps
                                : i < MESSAGE_MAX_FACTS) {
            answer->n_facts = MAX(answer->n_facts, i + 1);
            answer->facts[i] = (struct message_fact){
                .port_no = port_number(route->in),
                .role = route->in->role,
                .other_port = port_number(route->out),
                .flows = route->out->n_routes,
                .kbps = route->kbps,
            };
        }
    }
}

static void
ask(struct fabric_switch *sw, const struct fabric_port *in,
    struct message *msg)
{
    struct fabric *fabric = sw->fabric;
    const struct message_question *question = &msg->question;
    struct message reply = {
        .type = MESSAGE_ANSWER,
        .answer = {.id = question->id,
                   .hops_left = GRAPH_MAX_NODES,
                   .about = sw->node->id},
    };
    struct fabric_port *port;

    repeats_put(fabric->repeats, question->id ^ sw->salt,
                in ? port_number(in) : ASKED_HERE, fabric->now);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port != in && port->in_tree) {
            port_send(port, msg);
        }
    }

    if (eth_addr_is_zero(question->src) && eth_addr_is_zero(question->dst)) {
        tell_links(sw, &reply);
    } else {
        tell_flows(sw, question, &reply);
    }
    if (reply.answer.n_facts) {
        pass_back(sw, &reply);
    }
}

void
inquiry_receive(struct fabric_port *port, struct message *msg)
{
    struct fabric_switch *sw = port->sw;

    if (msg->type == MESSAGE_ANSWER) {
        pass_back(sw, msg);
    } else if (!repeats_find(sw->fabric->repeats, msg->question.id ^ sw->salt,
                             WAY_BACK_TIME, sw->fabric->now)) {
        ask(sw, port, msg);
    }
}

struct inquiry *
inquiry_start(struct fabric *fabric, struct eth_addr src, struct eth_addr dst,
              uint16_t vlan, long long int now)
{
    struct inquiry *inquiry = xzalloc(sizeof *inquiry);
    struct message msg = {
        .type = MESSAGE_QUESTION,
        .question = {fabric_random(fabric), src, dst, vlan},
    };
    struct fabric_switch *sw;

    fabric_set_time(fabric, now);
    fabric_sync(fabric, true);
    inquiry->question = msg.question;
    inquiry->done_at = now;
    if (fabric->has_remote) {
        inquiry->done_at += ANSWER_TIME + (int) graph_size(fabric->graph);
    }
    ovs_list_push_back(&fabric->inquiries, &inquiry->list_node);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        ask(sw, NULL, &msg);
    }
    return inquiry;
}

void
inquiry_destroy(struct inquiry *inquiry)
{
    ovs_list_remove(&inquiry->list_node);
    free(inquiry->findings);
    free(inquiry);
}

const struct message_fact *
inquiry_find(const struct inquiry *inquiry, struct view_id id,
             uint32_t port_no)
{
    for (size_t i = 0; i < inquiry->n; i++) {
        const struct finding *finding = &inquiry->findings[i];

        if (finding->fact.port_no == port_no
            && graph_id_equals(finding->id, id)) {
            return &finding->fact;
        }
    }
    return NULL;
}
