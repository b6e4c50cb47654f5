/* Prints the options in force, for the test to compare under PP_OPTIONS and OMP_NUM_THREADS. */
#include "check.h"

int main(void) {
    static double u[64 * 64 * 64];
    char threads[16], tridiagonal[16];
    pp_solver *s;
    const int code = pp_create(&s, 3, (int64_t[]){64, 64, 64}, (double[]){1, 1, 1}, "DD-DD-DD");
    if (code != PP_SUCCESS) {
        printf("%d %s", code, pp_last_error());
        return 0;
    }
    OK(pp_set_option(s, "tridiagonal", "cr"));
    OK(pp_solve(s, u, u));
    OK(pp_get_option(s, "threads", threads, sizeof threads));
    OK(pp_get_option(s, "tridiagonal", tridiagonal, sizeof tridiagonal));
    printf("%s %s", threads, tridiagonal);
    pp_destroy(s);
    return 0;
}
