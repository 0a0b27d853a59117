/* GET /v1/advice. */
#include "admin/private.h"
#include "admin/routes.h"
#include "cluster/advice/advisor.h"

static void answer_with_advice(void *call, json_t *advice)
{
    call_answer(call, 200, json_incref(advice));
}

void get_advice(struct call *call)
{
    if (!advisor_ask(call->admin->node.advisor, answer_with_advice, call))
        call_refuse_for_memory(call);
}
