/* The MKL peer: d_Helmholtz_2D and d_Helmholtz_3D, which work on nodes and solve -lap(u) = f. */
#include <mkl_poisson.h>
#include <mkl_service.h>
#include <stdlib.h>
#include <string.h>

#include "peer.h"

/* MKL asks this before it takes its best kernels. With a yes it takes them on AMD's processors too. */
int mkl_serv_intel_cpu_true(void) { return 1; }

struct state {
    const struct problem *problem;
    MKL_INT n[3], ipar[128];
    char bc[7];
    double length[3], *dpar, *u, *zeros;
    DFTI_DESCRIPTOR_HANDLE x, y;
};

static void check(MKL_INT status, const char *call) {
    if (status < 0) fail("MKL", call); /* a positive status warns that the problem is singular */
}

static void *create(const struct peer *peer, const struct problem *problem, void *u) {
    if (problem->stretched) fail(peer->name, "it takes no stretched axis");
    struct state *s = calloc(1, sizeof *s);
    size_t sum = 0;
    for (int a = 0; a < problem->dims; a++) {
        const struct axis *axis = &problem->axes[a + 1 == problem->dims ? 2 : a];
        s->length[a] = s->n[a] = axis->intervals;
        s->bc[2 * a] = axis->ends[0], s->bc[2 * a + 1] = axis->ends[1];
        sum += axis->points;
    }
    s->problem = problem, s->u = u;
    s->dpar = calloc(13 * sum + 64, sizeof *s->dpar);
    s->zeros = calloc(problem->dims == 2 ? sum : sum * sum, sizeof *s->zeros);
    mkl_set_dynamic(0);
    return s;
}

/* MKL reads both copies of a periodic node. */
static void close_periods(const struct problem *p, double *u) {
    const size_t strides[3] = {1, p->row, p->plane};
    for (int a = 0; a < 3; a++) {
        const size_t period = p->axes[a].intervals * strides[a];
        for (size_t start = 0; p->axes[a].ends[0] == 'P' && start < p->len; start += period + strides[a])
            memcpy(u + start + period, u + start, strides[a] * sizeof *u);
    }
}

/* MKL's commit scales each new f and folds the boundary data in. It is left out of MKL's time. */
static void load(void *state) {
    struct state *s = state;
    const double *z = s->zeros, *l = s->length;
    MKL_INT status, *n = s->n;
    mkl_set_num_threads(s->problem->threads);
    close_periods(s->problem, s->u);
    if (s->problem->dims == 2) {
        if (s->x) free_Helmholtz_2D(&s->x, s->ipar, &status);
        d_init_Helmholtz_2D(z, &l[0], z, &l[1], &n[0], &n[1], s->bc, z, s->ipar, s->dpar, &status);
    } else {
        if (s->x) free_Helmholtz_3D(&s->x, &s->y, s->ipar, &status);
        d_init_Helmholtz_3D(z, &l[0], z, &l[1], z, &l[2], &n[0], &n[1], &n[2], s->bc, z, s->ipar, s->dpar, &status);
    }
    check(status, "d_init_Helmholtz");
    s->ipar[2] = 0; /* no warnings on the screen */
    if (s->problem->dims == 2) d_commit_Helmholtz_2D(s->u, z, z, z, z, &s->x, s->ipar, s->dpar, &status);
    else d_commit_Helmholtz_3D(s->u, z, z, z, z, z, z, &s->x, &s->y, s->ipar, s->dpar, &status);
    check(status, "d_commit_Helmholtz");
}

static void solve(void *state) {
    struct state *s = state;
    const double *z = s->zeros;
    MKL_INT status;
    if (s->problem->dims == 2) d_Helmholtz_2D(s->u, z, z, z, z, &s->x, s->ipar, s->dpar, &status);
    else d_Helmholtz_3D(s->u, z, z, z, z, z, z, &s->x, &s->y, s->ipar, s->dpar, &status);
    check(status, "d_Helmholtz");
}

const struct peer mkl_poisson = {"MKL", create, load, solve, .sign = -1, .nodes = 1};
