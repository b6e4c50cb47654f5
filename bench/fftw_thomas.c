/* The FFTW peer: real transforms planned with FFTW_MEASURE and run plane by plane, so that a
 * plane stays in cache between x and y, then Thomas along z, vectorised across x. */
#include <fftw3.h>
#include <math.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "peer.h"

struct state {
    int n, threads;
    double *u, *eigenvalue, *scratch;
    double wall, scale; /* what a z face adds to the diagonal; -h^2 over FFTW's gain */
    fftw_plan forward, backward;
};

/* Room for one padded plane, or for the pivots of one row of systems. */
static size_t scratch_size(int n) { return (size_t)(n + 8) * n; }

static void *create(const struct peer *peer, const struct problem *problem, double *u) {
    (void)peer;
    const int n = problem->n, periodic = problem->bc[0] == 'P', row = n + 8;
    const double pi = acos(-1.0);
    struct state *s = malloc(sizeof *s);
    *s = (struct state){.n = n, .threads = problem->threads, .u = u};
    s->eigenvalue = fftw_alloc_real(n);
    s->scratch = fftw_alloc_real(scratch_size(n) * s->threads);
    s->wall = problem->bc[6] == 'D' ? 1.0 : -1.0;
    s->scale = -1.0 / n / n / (periodic ? 1.0 * n * n : 4.0 * n * n);
    for (int i = 0; i < n; i++) s->eigenvalue[i] = pow(2.0 * sin(pi * i / (periodic ? n : 2 * n)), 2);

    /* Padded rows keep a column out of one cache set; copying a plane there and back pays. */
    const int size[2] = {n, n}, padded[2] = {n, row};
    const fftw_r2r_kind there = periodic ? FFTW_R2HC : FFTW_REDFT10, back = periodic ? FFTW_HC2R : FFTW_REDFT01;
    double *plane = s->scratch;
    s->forward = fftw_plan_many_r2r(2, size, 1, plane, padded, 1, 0, plane, padded, 1, 0,
                                    (fftw_r2r_kind[]){there, there}, FFTW_MEASURE);
    s->backward = fftw_plan_many_r2r(2, size, 1, plane, padded, 1, 0, plane, padded, 1, 0,
                                     (fftw_r2r_kind[]){back, back}, FFTW_MEASURE);
    return s;
}

static void transform(const struct state *s, fftw_plan plan, double *scratch) {
    const size_t n = s->n;
#pragma omp for schedule(static)
    for (size_t k = 0; k < n; k++) {
        double *plane = s->u + k * n * n;
        for (size_t j = 0; j < n; j++) memcpy(scratch + j * (n + 8), plane + j * n, n * sizeof *plane);
        fftw_execute_r2r(plan, scratch, scratch);
        for (size_t j = 0; j < n; j++) memcpy(plane + j * n, scratch + j * (n + 8), n * sizeof *plane);
    }
}

static void thomas(const struct state *s, size_t j, double *restrict pivots) {
    const size_t n = s->n, plane = n * n;
    const double *restrict eigenvalue = s->eigenvalue, scale = s->scale;
    double *x = s->u + j * n;
    for (size_t i = 0; i < n; i++) {
        const int null_mode = s->wall < 0 && i == 0 && j == 0;
        pivots[i] = 1.0 / (2.0 + s->wall + eigenvalue[i] + eigenvalue[j] + null_mode);
        x[i] *= scale * pivots[i];
    }
    for (size_t k = 1; k < n; k++) {
        const double diagonal = 2.0 + eigenvalue[j] + (k == n - 1 ? s->wall : 0.0);
        double *row = x + k * plane, *pivot = pivots + k * n;
#pragma omp simd
        for (size_t i = 0; i < n; i++) {
            pivot[i] = 1.0 / (diagonal + eigenvalue[i] - pivot[i - n]);
            row[i] = (scale * row[i] + row[i - plane]) * pivot[i];
        }
    }
    for (size_t k = n - 1; k-- > 0;) {
        double *row = x + k * plane;
#pragma omp simd
        for (size_t i = 0; i < n; i++) row[i] += pivots[k * n + i] * row[i + plane];
    }
}

static void solve(void *state) {
    const struct state *s = state;
#pragma omp parallel num_threads(s->threads)
    {
        double *scratch = s->scratch + scratch_size(s->n) * omp_get_thread_num();
        transform(s, s->forward, scratch);
#pragma omp for schedule(static)
        for (int j = 0; j < s->n; j++) thomas(s, j, scratch);
        transform(s, s->backward, scratch);
    }
}

static void destroy(void *state) {
    struct state *s = state;
    fftw_destroy_plan(s->forward);
    fftw_destroy_plan(s->backward);
    fftw_free(s->eigenvalue);
    fftw_free(s->scratch);
    free(s);
}

const struct peer fftw_thomas = {"FFTW + Thomas", .create = create, .solve = solve, .destroy = destroy};
