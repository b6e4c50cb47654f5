/* The MPI peer: the FFTW peer on slabs, with FFTW-MPI's transposes around Thomas.
 *
 * The transposes are planned with FFTW_MEASURE, out of place. One form leaves out their last local
 * step, and the other takes it and gets contiguous systems. Which is faster depends on the machine. */
#include <fftw3-mpi.h>
#include <stdlib.h>

#include "../fftw_thomas.h"
#include "ranks.h"

struct state {
    struct spectral *planes;
    int contiguous;
    ptrdiff_t first, rows; /* this rank's rows of modes */
    double *columns;
    fftw_plan there, back;
};

static void *create(const struct variant *variant, const struct problem *problem, double *u) {
    struct state *s = malloc(sizeof *s);
    s->planes = fftw_thomas.create(&fftw_thomas, problem, u);
    s->contiguous = variant->options[0] != NULL;
    const ptrdiff_t n = problem->n, row = s->planes->row, block = FFTW_MPI_DEFAULT_BLOCK;
    ptrdiff_t planes, first;
    s->columns = fftw_alloc_real(fftw_mpi_local_size_many_transposed(2, (ptrdiff_t[]){n, n}, row, block, block, MPI_COMM_WORLD,
                                                                     &planes, &first, &s->rows, &s->first));
    if (planes != problem->planes || first != problem->first) fail(variant->name, "FFTW wants other slabs");
    s->there = fftw_mpi_plan_many_transpose(n, n, row, block, block, s->planes->spectrum, s->columns, MPI_COMM_WORLD,
                                            FFTW_MEASURE | (s->contiguous ? 0 : FFTW_MPI_TRANSPOSED_OUT));
    s->back = fftw_mpi_plan_many_transpose(n, n, row, block, block, s->columns, s->planes->spectrum, MPI_COMM_WORLD,
                                           FFTW_MEASURE | (s->contiguous ? 0 : FFTW_MPI_TRANSPOSED_IN));
    return s;
}

static void solve(void *state) {
    const struct state *s = state;
    const struct spectral *planes = s->planes;
    const size_t apart = planes->row * (s->contiguous ? planes->n : 1), plane = planes->row * (s->contiguous ? 1 : s->rows);
    transform_planes(planes, 1, planes->scratch);
    fftw_execute(s->there);
    for (ptrdiff_t j = 0; j < s->rows; j++) thomas(planes, s->first + j, s->columns + j * apart, plane, planes->scratch);
    fftw_execute(s->back);
    transform_planes(planes, 0, planes->scratch);
}

const struct variant fftw_mpi[2] = {
    {"FFTW-MPI + Thomas", .create = create, .solve = solve},
    {"FFTW-MPI + Thomas, contiguous systems", .options = {"contiguous"}, .create = create, .solve = solve},
};
