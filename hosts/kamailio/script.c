// SPDX-License-Identifier: GPL-2.0-or-later
// Searches the routes as they were parsed. Later the server rewrites them into other forms.

#include <core/kemi.h>
#include <core/rvalue.h>
#include <core/switch.h>

#include "startup.h"

typedef bool statement_test(struct action *statement, const char *name);

static bool in_statements(struct action *statement, statement_test *test, const char *name);

static bool in_expression(struct rval_expr *expression, statement_test *test, const char *name)
{
    if (!expression)
        return false;
    if (expression->op != RVE_RVAL_OP)
        return in_expression(expression->left.rve, test, name) || in_expression(expression->right.rve, test, name);
    return expression->left.rval.type == RV_ACTION_ST && in_statements(expression->left.rval.v.action, test, name);
}

static bool in_operand(action_u_t *operand, statement_test *test, const char *name)
{
    if (operand->type == ACTIONS_ST)
        return in_statements(operand->u.data, test, name);
    if (operand->type == RVE_ST)
        return in_expression(operand->u.data, test, name);
    for (struct case_stms *branch = operand->type == CASE_ST ? operand->u.data : NULL; branch; branch = branch->next)
        if (in_statements(branch->actions, test, name))
            return true;
    return false;
}

static bool in_statements(struct action *statement, statement_test *test, const char *name)
{
    for (; statement; statement = statement->next) {
        if (test(statement, name))
            return true;
        for (int i = 0; i < statement->count; i++)
            if (in_operand(&statement->val[i], test, name))
                return true;
    }
    return false;
}

static bool in_script(statement_test *test, const char *name)
{
    struct route_list *lists[] = {&main_rt, &failure_rt, &branch_rt, &event_rt};
    for (size_t list = 0; list < sizeof lists / sizeof *lists; list++)
        for (int route = 0; route < lists[list]->idx; route++)
            if (in_statements(lists[list]->rlist[route], test, name))
                return true;
    return false;
}

static bool calls_function(struct action *statement, const char *name)
{
    return statement->count > 0 && statement->val[0].type == MODEXP_ST &&
           strcmp(((cmd_export_t *)statement->val[0].u.data)->name, name) == 0;
}

// A name that is an expression may be any.
static bool runs_route(struct action *statement, const char *name)
{
    return statement->type == ROUTE_T &&
           (statement->val[0].type != STRING_ST || strcmp(statement->val[0].u.string, name) == 0);
}

bool server_has_own_script(void)
{
    return !sr_kemi_eng_get();
}

bool server_script_calls(const char *function)
{
    return in_script(calls_function, function);
}

bool server_included_route_is_unused(void)
{
    return route_lookup(&main_rt, INCLUDED_ROUTE) >= 0 && !in_script(runs_route, INCLUDED_ROUTE);
}
