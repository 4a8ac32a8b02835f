#include <config.h>

#include "compose/spec.h"

#include "compose/condition.h"
#include "util.h"

static void
destroy_node(struct spec_node *node)
{
    if (node) {
        for (size_t i = 0; i < node->n_children; i++) {
            destroy_node(node->children[i]);
        }
        condition_destroy(node->condition);
        free(node->children);
        free(node);
    }
}

void
spec_destroy(struct spec *spec)
{
    if (spec) {
        for (size_t i = 0; i < spec->n_modules; i++) {
            free(spec->modules[i].id);
            condition_destroy(spec->modules[i].condition);
        }
        destroy_node(spec->root);
        free(spec);
    }
}

const struct spec_module *
spec_find_module(const struct spec *spec, const char *id)
{
    for (size_t i = 0; i < spec->n_modules; i++) {
        if (!strcmp(spec->modules[i].id, id)) {
            return &spec->modules[i];
        }
    }
    return NULL;
}

static bool
admits(const struct condition *condition, uint64_t dpid, unsigned int event)
{
    return condition_has_datapath(condition, dpid)
           && condition_has_event(condition, event);
}

static bool
reaches(const struct spec_node *node, size_t module, uint64_t dpid,
        unsigned int event)
{
    bool holds = admits(node->condition, dpid, event);

    if (node->type == NODE_CALL) {
        return holds && node->module == module;
    }
    if (node->type == NODE_BRANCH) {
        /* Without a packet, a test of headers could go either way. */
        bool may_fail = !holds || condition_tests_headers(node->condition);

        return (holds && reaches(node->children[0], module, dpid, event))
               || (may_fail
                   && reaches(node->children[1], module, dpid, event));
    }
    for (size_t i = 0; i < node->n_children; i++) {
        if (reaches(node->children[i], module, dpid, event)) {
            return true;
        }
    }
    return false;
}

bool
spec_delivers(const struct spec *spec, const struct spec_module *module,
              uint64_t dpid, unsigned int event)
{
    return admits(module->condition, dpid, event)
           && (!module->is_called
               || reaches(spec->root, module - spec->modules, dpid, event));
}
