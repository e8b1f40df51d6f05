// SPDX-License-Identifier: GPL-2.0-or-later
// Searches the routes of the script.

#include "startup.h"

#include <route.h>

static bool runs_route(struct action *statement, long route);

static bool expression_runs_route(struct expr *expression, long route)
{
    if (expression && expression->type == EXP_T)
        return expression_runs_route(expression->left.v.expr, route) ||
               expression_runs_route(expression->right.v.expr, route);
    return expression && expression->left.type == ACTION_O && runs_route(expression->right.v.data, route);
}

static bool runs_route(struct action *statement, long route)
{
    for (; statement; statement = statement->next) {
        // A name with variables may be any.
        if (statement->type == ROUTE_T &&
            (statement->elem[0].type != NUMBER_ST || statement->elem[0].u.number == route))
            return true;
        for (action_elem_t *operand = statement->elem; operand < statement->elem + MAX_ACTION_ELEMS; operand++)
            if ((operand->type == ACTIONS_ST && runs_route(operand->u.data, route)) ||
                (operand->type == EXPR_ST && expression_runs_route(operand->u.data, route)))
                return true;
    }
    return false;
}

bool server_has_own_script(void)
{
    return true;
}

bool server_script_calls(const char *function)
{
    return is_script_func_used(function, -1) || is_script_async_func_used(function, -1);
}

bool server_included_route_is_unused(void)
{
    int included = get_script_route_ID_by_name(INCLUDED_ROUTE, sroutes->request, RT_NO);
    for (int route = 0; included > 0 && route < RT_NO; route++)
        if (runs_route(sroutes->request[route].a, included))
            return false;
    return included > 0;
}
