#include <config.h>

#include "compose/echo-fence.h"

void
echo_fence_set(struct echo_fence *fence, uint32_t id)
{
    fence->fenced = id;
    fence->busy_rounds = 0;
}

void
echo_fence_ask(struct echo_fence *fence, uint32_t id)
{
    if (echo_fence_is_idle(fence)) {
        fence->fenced = fence->before_this = fence->before_last = id - 1;
    }
    fence->asked = id;
}

bool
echo_fence_is_pending(const struct echo_fence *fence, uint32_t id)
{
    return id - fence->fenced - 1 < fence->asked - fence->fenced;
}

bool
echo_fence_is_idle(const struct echo_fence *fence)
{
    return fence->asked == fence->fenced;
}

void
echo_fence_sent(struct echo_fence *fence)
{
    fence->before_this = fence->asked;
}

bool
echo_fence_reply(struct echo_fence *fence, uint64_t n_here,
                 uint64_t n_elsewhere)
{
    uint32_t id = fence->before_last;
    bool is_alone = fence->asked - fence->fenced == 1;

    fence->before_last = fence->before_this;
    if (!echo_fence_is_pending(fence, id)) {
        return false;
    }
    if (n_elsewhere || (n_here && !is_alone)) {
        if (!fence->busy_rounds++) {
            fence->overdue = id;
        }
        if (fence->busy_rounds < ECHO_FENCE_MAX_ROUNDS) {
            return false;
        }
        id = fence->overdue;
    }
    echo_fence_set(fence, id);
    return true;
}
