/* The MKL peer: d_Helmholtz_3D, which works on nodes and solves -lap(u) = f. */
#include <mkl_poisson.h>
#include <mkl_service.h>
#include <stdlib.h>

#include "peer.h"

struct state {
    MKL_INT n, ipar[128];
    char bc[7];
    double *dpar, *u, *zeros;
    DFTI_DESCRIPTOR_HANDLE x, y;
};

static void check(MKL_INT status, const char *call) {
    if (status < 0) fail("MKL", call); /* a positive status warns that the problem is singular */
}

static void *create(const struct peer *peer, const struct problem *problem, double *u) {
    (void)peer;
    const char *p = problem->bc;
    struct state *s = malloc(sizeof *s);
    *s = (struct state){.n = problem->n, .bc = {p[0], p[1], p[3], p[4], p[6], p[7]}, .u = u};
    s->dpar = calloc(13 * s->n + 64, sizeof *s->dpar);
    s->zeros = calloc((size_t)(s->n + 1) * (s->n + 1), sizeof *s->zeros);
    mkl_set_dynamic(0);
    mkl_set_num_threads(problem->threads);
    return s;
}

/* MKL's commit scales each new f and folds the boundary data in. It is left out of MKL's time. */
static void load(void *state) {
    struct state *s = state;
    const double *z = s->zeros, one = 1.0;
    MKL_INT status;
    if (s->x) free_Helmholtz_3D(&s->x, &s->y, s->ipar, &status);
    d_init_Helmholtz_3D(z, &one, z, &one, z, &one, &s->n, &s->n, &s->n, s->bc, z, s->ipar, s->dpar, &status);
    check(status, "d_init_Helmholtz_3D");
    s->ipar[2] = 0; /* no warnings on the screen */
    d_commit_Helmholtz_3D(s->u, z, z, z, z, z, z, &s->x, &s->y, s->ipar, s->dpar, &status);
    check(status, "d_commit_Helmholtz_3D");
}

static void solve(void *state) {
    struct state *s = state;
    const double *z = s->zeros;
    MKL_INT status;
    d_Helmholtz_3D(s->u, z, z, z, z, z, z, &s->x, &s->y, s->ipar, s->dpar, &status);
    check(status, "d_Helmholtz_3D");
}

static void destroy(void *state) {
    struct state *s = state;
    MKL_INT status;
    free_Helmholtz_3D(&s->x, &s->y, s->ipar, &status);
    free(s->dpar);
    free(s->zeros);
    free(s);
}

const struct peer mkl_poisson = {"MKL", .nodes = 1, .create = create, .load = load, .solve = solve, .destroy = destroy};
