/* One solve, for a profiler. Usage: once BC CENTRING NX NY NZ, with NZ = 0 in 2D. Options may come from PP_OPTIONS. */
#include "check.h"

int main(int argc, char **argv) {
    CHECK(argc == 6);
    const int64_t n[3] = {atoi(argv[3]), atoi(argv[4]), atoi(argv[5])};
    const int dims = n[2] ? 3 : 2;
    const size_t points = n[0] * n[1] * (n[2] ? n[2] : 1);
    double *u = malloc(points * sizeof *u);
    pp_solver *s;
    for (size_t p = 0; p < points; p++) u[p] = p % 7;
    OK(pp_create(&s, dims, n, (double[]){1, 1, 1}, argv[1]));
    OK(pp_set_option(s, "centring", argv[2]));
    if (argv[1][0] == 'D') OK(pp_set_boundary(s, 0, (double[]){1}, 1));
    OK(pp_setup(s));
    OK(pp_solve(s, u, u));
    pp_destroy(s);
    free(u);
    puts("ok");
    return 0;
}
