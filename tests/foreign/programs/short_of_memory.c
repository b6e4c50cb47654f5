/* Under a limit on address space that rises step by step, set-up fails with a code until it succeeds. */
#include <malloc.h>
#include <sys/resource.h>

#include "check.h"

enum { LONG = 200003, SIDE = 100 };

static rlim_t address_space(void) {
    unsigned long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%lu", &pages) == 1 && fclose(file) == 0);
    return pages * 4096;
}

static double x[LONG + 1], value[5 * SIDE * SIDE];
static int32_t start[SIDE * SIDE + 1], column[5 * SIDE * SIDE];

/* A grid of nx by ny, or without them the matrix. */
static void climb(int64_t nx, int64_t ny, const char *key, const char *word) {
    struct rlimit original;
    int code = PP_ERROR_MEMORY, steps = 0;
    CHECK(getrlimit(RLIMIT_AS, &original) == 0);
    for (const rlim_t first = address_space(); code == PP_ERROR_MEMORY; steps++) {
        pp_solver *s;
        OK(nx ? pp_create(&s, 2, (int64_t[]){nx, ny}, (double[]){1, 1}, "NN-DD")
              : pp_create_csr(&s, SIDE * SIDE, start, column, value, 0));
        if (!nx) OK(pp_set_option(s, "method", strcmp(key, "fill") ? "direct" : "gmres"));
        OK(pp_set_option(s, key, word));
        OK(pp_set_option(s, "threads", "1"));
        CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){first + (steps + 1) * (rlim_t)(1 << 20), original.rlim_max}) == 0);
        code = ny == LONG ? pp_set_coordinates(s, 1, x, LONG + 1) : PP_SUCCESS;
        if (code == PP_SUCCESS) code = pp_setup(s);
        CHECK(setrlimit(RLIMIT_AS, &original) == 0 && steps < 1000);
        pp_destroy(s);
    }
    CHECK(code == PP_SUCCESS && steps > 1);
}

int main(void) {
    /* Freed memory goes back at once, so that each climb starts from the bottom. */
    CHECK(mallopt(M_MMAP_THRESHOLD, 1 << 16));
    for (int row = 0, len = 0; row < SIDE * SIDE; start[++row] = len)
        for (int k = 0; k < 5; k++) {
            const int other = row + (int[]){-SIDE, -1, 0, 1, SIDE}[k];
            if (other >= 0 && other < SIDE * SIDE) column[len] = other, value[len++] = other == row ? 4 : -1;
        }
    climb(0, 0, "fill", "2");
    climb(0, 0, "ordering", "dissection");
    climb(0, 0, "factorisation", "lu");
    for (int i = 0; i <= LONG; i++) x[i] = i + 0.3 * (i % 2);
    climb(3, LONG, "centring", "cell");
    climb(LONG, 3, "centring", "cell");
    climb(LONG + 1, 3, "centring", "node"); /* a prime number of intervals has the largest tables */
    puts("ok");
    return 0;
}
