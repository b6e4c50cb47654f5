/* The child of a fork has none of the solver's threads, and must not wait for them. */
#define _POSIX_C_SOURCE 200809L
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

int main(void) {
    static double f[8000], parent[8000], child[8000];
    pp_solver *s;
    int status;
    for (int p = 0; p < 8000; p++) f[p] = p % 7;
    OK(pp_create(&s, 3, (int64_t[]){20, 20, 20}, (double[]){1, 1, 1}, "PP-NN-DD"));
    OK(pp_set_option(s, "threads", "3"));
    OK(pp_solve(s, f, parent));
    if (fork() == 0) {
        alarm(20);
        OK(pp_solve(s, f, child));
        pp_destroy(s);
        return memcmp(parent, child, sizeof child) != 0;
    }
    CHECK(wait(&status) > 0 && status == 0);
    pp_destroy(s);
    puts("ok");
    return 0;
}
