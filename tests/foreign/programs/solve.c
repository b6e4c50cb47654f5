/* Solves in exactly sized heap arrays whose ghosts are never initialised, so that Valgrind sees any
 * step outside the points. The answer, x^2 + 2 y^2 - z^2 on nodes, is one the stencil has no error on. */
#include "check.h"

static double exact(const int64_t *n, int64_t i, int64_t j, int64_t k) {
    const double x = (double)i / (n[0] - 1), y = (double)j / (n[1] - 1), z = (double)k / (n[2] - 1);
    return x * x + 2 * y * y - z * z;
}

#define FOR_POINTS                            \
    for (int64_t k = 0; k < n[2]; k++)        \
        for (int64_t j = 0; j < n[1]; j++)    \
            for (int64_t i = 0; i < n[0]; i++)

static void solve(int64_t nx, int64_t ny, int64_t nz, const char *key, const char *value) {
    const int64_t n[3] = {nx, ny, nz}, before[3] = {1, 2, 0}, after[3] = {2, 0, 0};
    const double length[3] = {1, 1, 1}, flux_x = 2, flux_y = 4, shift = 3;
    double(*f)[ny][nx] = malloc(nz * sizeof *f), (*u)[ny + 2][nx + 3] = malloc(nz * sizeof *u);
    double(*face)[nx] = malloc(ny * sizeof *face), stat;
    float(*single)[ny + 2][nx + 3] = malloc(nz * sizeof *single);
    pp_solver *s;

    OK(pp_create(&s, 3, n, length, "NN-NN-DD"));
    OK(pp_set_option(s, "centring", "node"));
    OK(pp_set_option(s, key, value));
    OK(pp_set_shift(s, shift));
    OK(pp_set_ghosts(s, PP_SOLUTION, before, after));
    OK(pp_set_boundary(s, 1, &flux_x, 1));
    OK(pp_set_boundary(s, 3, &flux_y, 1));
    for (int side = 0; side < 2; side++) {
        FOR_POINTS face[j][i] = exact(n, i, j, side * (nz - 1));
        OK(pp_set_boundary(s, 4 + side, &face[0][0], nx * ny));
    }
    free(face); /* setters copy */

    FOR_POINTS f[k][j][i] = 4 - shift * exact(n, i, j, k);
    OK(pp_solve(s, &f[0][0][0], &u[0][0][0]));
    FOR_POINTS CHECK(fabs(u[k][j + 2][i + 1] - exact(n, i, j, k)) < 1e-11);
    OK(pp_get_stat(s, "defect", &stat));
    CHECK(stat == 0);

    OK(pp_set_option(s, "precision", "f32"));
    OK(pp_set_ghosts(s, PP_RHS | PP_SOLUTION, before, after));
    OK(pp_setup(s));
    FOR_POINTS single[k][j + 2][i + 1] = (float)f[k][j][i];
    OK(pp_solve_f32(s, &single[0][0][0], &single[0][0][0]));
    FOR_POINTS CHECK(fabs(single[k][j + 2][i + 1] - exact(n, i, j, k)) < 1e-4);

    pp_destroy(s);
    free(f);
    free(u);
    free(single);
}

/* A plane wave between periodic faces is an eigenvector, here with a mean added. */
static void solve_singular(int64_t nx, int64_t ny, int64_t nz, double passes) {
    const int64_t n[3] = {nx, ny, nz};
    const double length[3] = {(double)nx, (double)ny, (double)nz}, pi = acos(-1.0);
    const double eigenvalue = -4 * (pow(sin(pi / nx), 2) + pow(sin(pi / ny), 2) + pow(sin(pi / nz), 2));
    double(*u)[ny][nx] = malloc(nz * sizeof *u), stat;
    int64_t start[3], count[3];
    pp_solver *s;
#define WAVE cos(2 * pi * ((double)i / nx + (double)j / ny + (double)k / nz))

    OK(pp_create(&s, 3, n, length, "pp pp pp"));
    OK(pp_set_option(s, "threads", "2"));
    OK(pp_get_box(s, start, count));
    CHECK(start[2] == 0 && count[0] == nx && count[2] == nz);
    OK(pp_set_box(s, start, count));
    FOR_POINTS u[k][j][i] = 0.25 + eigenvalue * WAVE;
    OK(pp_solve(s, &u[0][0][0], &u[0][0][0]));
    FOR_POINTS CHECK(fabs(u[k][j][i] - WAVE) < 1e-11);
    OK(pp_get_stat(s, "defect", &stat));
    CHECK(fabs(stat - 0.25) < 1e-14);
    OK(pp_get_stat(s, "passes", &stat));
    CHECK(stat == passes);
    pp_destroy(s);
    free(u);
}

int main(void) {
    solve(17, 13, 9, "threads", "1");
    solve(14, 38, 5, "threads", "3");
    solve(9, 10, 11, "tridiagonal", "cr");
    solve(3, 2, 12, "tridiagonal", "pcr");
    solve(21, 7, 6, "simd", "scalar");
    solve_singular(35, 24, 18, 3);
    solve_singular(64, 10, 12, 3);
    solve_singular(19, 6, 400, 2);
    puts("ok");
    return 0;
}
