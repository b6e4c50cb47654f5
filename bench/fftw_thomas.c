/* The FFTW peer: transforms planned with FFTW_MEASURE and run plane by plane, so that a plane stays
 * in cache between x and y, and Thomas along z, vectorised across x. Rows are padded, since a
 * power-of-two stride collides in cache.
 *
 * Neumann planes take REDFT10 in a padded copy. Periodic planes take the real-to-complex transform,
 * which FFTW vectorises and which is much faster than R2HC, into a padded spectrum. */
#include "fftw_thomas.h"

#include <math.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

enum { PADDING = 8 };

/* Room for one padded plane, or for the pivots of one row of systems. */
static size_t scratch_size(size_t n) { return (n + PADDING) * n; }

static void *create(const struct peer *peer, const struct problem *problem, double *u) {
    (void)peer;
    const int n = problem->n, periodic = problem->bc[0] == 'P';
    const double angle = acos(-1.0) / (periodic ? n : 2 * n);
    struct spectral *s = malloc(sizeof *s);
    *s = (struct spectral){.n = n, .planes = problem->planes, .threads = problem->threads, .periodic = periodic, .u = u};
    s->scratch = fftw_alloc_real(scratch_size(n) * s->threads);
    s->spectrum = periodic ? fftw_alloc_real(scratch_size(n) * s->planes) : u;
    s->modes = periodic ? n + 2 : n;
    s->row = periodic ? n + PADDING : n;
    s->along_x = fftw_alloc_real(s->modes);
    s->along_y = fftw_alloc_real(n);
    for (size_t i = 0; i < s->modes; i++) s->along_x[i] = pow(2.0 * sin(angle * (periodic ? i / 2 : i)), 2);
    for (int j = 0; j < n; j++) s->along_y[j] = pow(2.0 * sin(angle * j), 2);
    s->wall = problem->bc[6] == 'D' ? 1.0 : -1.0;
    s->scale = -1.0 / n / n / (periodic ? 1.0 * n * n : 4.0 * n * n);

    const int size[2] = {n, n}, padded[2] = {n, n + PADDING}, complex_padded[2] = {n, (n + PADDING) / 2};
    double *plane = s->scratch;
    fftw_complex *spectrum = (fftw_complex *)s->spectrum;
    if (periodic) {
        s->forward = fftw_plan_many_dft_r2c(2, size, 1, plane, size, 1, 0, spectrum, complex_padded, 1, 0, FFTW_MEASURE);
        s->backward = fftw_plan_many_dft_c2r(2, size, 1, spectrum, complex_padded, 1, 0, plane, size, 1, 0, FFTW_MEASURE);
    } else {
        s->forward = fftw_plan_many_r2r(2, size, 1, plane, padded, 1, 0, plane, padded, 1, 0,
                                        (fftw_r2r_kind[]){FFTW_REDFT10, FFTW_REDFT10}, FFTW_MEASURE);
        s->backward = fftw_plan_many_r2r(2, size, 1, plane, padded, 1, 0, plane, padded, 1, 0,
                                         (fftw_r2r_kind[]){FFTW_REDFT01, FFTW_REDFT01}, FFTW_MEASURE);
    }
    return s;
}

void transform_planes(const struct spectral *s, int forward, double *scratch) {
    const size_t n = s->n, row = n + PADDING;
#pragma omp for schedule(static)
    for (size_t k = 0; k < s->planes; k++) {
        double *plane = s->u + k * n * n;
        fftw_complex *spectrum = (fftw_complex *)(s->spectrum + k * n * s->row);
        if (s->periodic && forward) {
            fftw_execute_dft_r2c(s->forward, plane, spectrum);
        } else if (s->periodic) {
            fftw_execute_dft_c2r(s->backward, spectrum, plane);
        } else {
            for (size_t j = 0; j < n; j++) memcpy(scratch + j * row, plane + j * n, n * sizeof *plane);
            fftw_execute_r2r(forward ? s->forward : s->backward, scratch, scratch);
            for (size_t j = 0; j < n; j++) memcpy(plane + j * n, scratch + j * row, n * sizeof *plane);
        }
    }
}

void thomas(const struct spectral *s, size_t j, double *x, size_t plane, double *restrict pivots) {
    const size_t n = s->n, modes = s->modes, stride = n + PADDING;
    const double *restrict along_x = s->along_x, scale = s->scale;
    for (size_t i = 0; i < modes; i++) {
        const double sigma = along_x[i] + s->along_y[j];
        const int null_mode = s->wall < 0 && sigma == 0.0; /* grounded at its first row */
        pivots[i] = 1.0 / (2.0 + s->wall + sigma + null_mode);
        x[i] *= scale * pivots[i];
    }
    for (size_t k = 1; k < n; k++) {
        const double diagonal = 2.0 + s->along_y[j] + (k == n - 1 ? s->wall : 0.0);
        double *row = x + k * plane, *pivot = pivots + k * stride;
#pragma omp simd
        for (size_t i = 0; i < modes; i++) {
            pivot[i] = 1.0 / (diagonal + along_x[i] - pivot[i - stride]);
            row[i] = (scale * row[i] + row[i - plane]) * pivot[i];
        }
    }
    for (size_t k = n - 1; k-- > 0;) {
        double *row = x + k * plane;
#pragma omp simd
        for (size_t i = 0; i < modes; i++) row[i] += pivots[k * stride + i] * row[i + plane];
    }
}

static void solve(void *state) {
    const struct spectral *s = state;
#pragma omp parallel num_threads(s->threads)
    {
        double *scratch = s->scratch + scratch_size(s->n) * omp_get_thread_num();
        transform_planes(s, 1, scratch);
#pragma omp for schedule(static)
        for (size_t j = 0; j < s->n; j++) thomas(s, j, s->spectrum + j * s->row, s->n * s->row, scratch);
        transform_planes(s, 0, scratch);
    }
}

static void destroy(void *state) {
    struct spectral *s = state;
    fftw_destroy_plan(s->forward);
    fftw_destroy_plan(s->backward);
    if (s->periodic) fftw_free(s->spectrum);
    fftw_free(s->along_x);
    fftw_free(s->along_y);
    fftw_free(s->scratch);
    free(s);
}

const struct peer fftw_thomas = {"FFTW + Thomas", .create = create, .solve = solve, .destroy = destroy};
