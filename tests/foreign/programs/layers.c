/* Two layers between walls at 0 and 1, where the exact u is piecewise linear. Floating-point traps are on. */
#define _GNU_SOURCE
#include <fenv.h>

#include "check.h"

enum { NX = 19, NY = 8 };

int main(void) {
    double beta[NY][NX], u[NY][NX + 2], iterations;
    char method[16];
    pp_solver *s;
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    OK(pp_create(&s, 2, (int64_t[]){NX, NY}, (double[]){2, 1}, "NN-DD"));
    OK(pp_set_ghosts(s, PP_RHS | PP_SOLUTION, (int64_t[]){1, 0}, (int64_t[]){1, 0}));
    OK(pp_set_boundary(s, 3, (double[]){1}, 1));
    OK(pp_set_option(s, "rtol", "1e-13"));
    for (int step = 0; step < 3; step++) {
        /* The upper layer changes, and a solid column moves. */
        const double upper = 3 + 500 * step, flux = 2 * upper / (1 + upper);
        for (int j = 0; j < NY; j++)
            for (int i = 0; i < NX; i++) beta[j][i] = i == 5 * step ? 0 : 2 * j < NY ? 1 : upper, u[j][i + 1] = 0;
        OK(pp_set_coefficient(s, beta[0], NX * NY));
        OK(pp_solve(s, u[0], u[0]));
        for (int j = 0; j < NY; j++)
            for (int i = 0; i < NX; i++) {
                const double y = (j + 0.5) / NY, exact = y < 0.5 ? flux * y : 1 - flux * (1 - y) / upper;
                CHECK(fabs(u[j][i + 1] - (i == 5 * step ? 0 : exact)) < 1e-9);
            }
    }
    OK(pp_get_option(s, "preconditioner", method, sizeof method));
    OK(pp_get_stat(s, "iterations", &iterations));
    CHECK(!strcmp(method, "multigrid") && iterations > 0);
    beta[2][7] = -1;
    FAILS(pp_set_coefficient(s, beta[0], NX * NY), PP_ERROR_ARGUMENT, "cell [7, 2]");
    beta[2][7] = NAN;
    FAILS(pp_set_coefficient(s, beta[0], NX * NY), PP_ERROR_NOT_FINITE, "cell [7, 2]");
    pp_destroy(s);
    puts("ok");
    return 0;
}
