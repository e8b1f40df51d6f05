// Decides on a request through the C API.
// Build: cc -I hosts/capi/include examples/c/decide.c target/release/librph.a -lm -o decide
// Usage: decide POLICY MESSAGE USER

#include <stdio.h>
#include <string.h>

#include "rph.h"

int main(int count, char **arguments)
{
    static char message[65536];
    FILE *file = count == 4 ? fopen(arguments[2], "rb") : NULL;
    if (!file) {
        fputs("usage: decide POLICY MESSAGE USER\n", stderr);
        return 2;
    }
    rph_request request = {
        .message = {message, fread(message, 1, sizeof message, file)},
        .user = {arguments[3], strlen(arguments[3])},
    };
    int is_whole = fgetc(file) == EOF && !ferror(file);
    fclose(file);
    if (!is_whole) {
        fprintf(stderr, "cannot read %s, or it is larger than %zu bytes\n", arguments[2], sizeof message);
        return 2;
    }

    rph *enforcer = rph_new(NULL, arguments[1], NULL);
    const rph_decision *decision = enforcer ? rph_enforce(enforcer, &request) : NULL;
    if (!decision) {
        fprintf(stderr, "%s\n", rph_last_error());
        return 1;
    }
    const char *actions[] = {[RPH_FORWARD] = "forward", [RPH_REJECT] = "reject", [RPH_CHALLENGE] = "challenge"};
    printf("%s %.*s ", actions[decision->action], (int)decision->reason.length, decision->reason.data);
    if (decision->reply.status)
        printf("%d\n", decision->reply.status);
    else
        printf("%.*s\n", (int)decision->values.length, decision->values.data);
    rph_result_free(decision);
    rph_free(enforcer);
}
