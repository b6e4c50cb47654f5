/* Under a limit on address space that rises step by step, set-up fails with a code until it succeeds. */
#include <sys/resource.h>

#include "check.h"

enum { LONG = 200003 };

static rlim_t address_space(void) {
    unsigned long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%lu", &pages) == 1 && fclose(file) == 0);
    return pages * 4096;
}

static void climb(int64_t nx, int64_t ny, const char *centring, const double *x, int64_t count) {
    struct rlimit original;
    int code = PP_ERROR_MEMORY, steps = 0;
    CHECK(getrlimit(RLIMIT_AS, &original) == 0);
    for (const rlim_t start = address_space(); code == PP_ERROR_MEMORY; steps++) {
        pp_solver *s;
        OK(pp_create(&s, 2, (int64_t[]){nx, ny}, (double[]){1, 1}, "NN-DD"));
        OK(pp_set_option(s, "centring", centring));
        OK(pp_set_option(s, "threads", "1"));
        CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){start + (steps + 1) * (rlim_t)(1 << 20), original.rlim_max}) == 0);
        code = x ? pp_set_coordinates(s, 1, x, count) : PP_SUCCESS;
        if (code == PP_SUCCESS) code = pp_setup(s);
        CHECK(setrlimit(RLIMIT_AS, &original) == 0 && steps < 1000);
        pp_destroy(s);
    }
    CHECK(code == PP_SUCCESS && steps > 1);
}

int main(void) {
    static double x[LONG + 1];
    for (int i = 0; i <= LONG; i++) x[i] = i + 0.3 * (i % 2);
    climb(3, LONG, "cell", x, LONG + 1);
    climb(LONG, 3, "cell", NULL, 0);
    climb(LONG + 1, 3, "node", NULL, 0); /* a prime number of intervals has the largest tables */
    puts("ok");
    return 0;
}
