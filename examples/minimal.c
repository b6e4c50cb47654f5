/* lap(u) = -1 in the unit cube, with u = 0 on its faces. */
#include <stdio.h>

#include "ppsolve.h"

static double f[33][33][33], u[33][33][33]; /* u[k][j][i]: x runs fastest */

int main(void) {
    const int64_t n[3] = {33, 33, 33};
    const double length[3] = {1.0, 1.0, 1.0};
    pp_solver *solver;

    for (int k = 0; k < 33; k++)
        for (int j = 0; j < 33; j++)
            for (int i = 0; i < 33; i++) f[k][j][i] = -1.0;

    if (pp_create(&solver, 3, n, length, "DD-DD-DD") || pp_solve(solver, &f[0][0][0], &u[0][0][0])) {
        fprintf(stderr, "%s\n", pp_last_error());
        return 1;
    }
    printf("u at the centre: %.4f\n", u[16][16][16]);
    pp_destroy(solver);
    return 0;
}
