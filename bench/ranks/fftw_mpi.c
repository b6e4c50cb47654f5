/* The MPI peer: the FFTW peer on slabs, with FFTW-MPI's transposes around Thomas.
 *
 * The transposes are planned with FFTW_MEASURE, out of place. One form leaves out their last local
 * step, and the other takes it and gets contiguous systems. Which is faster depends on the machine. */
#include <fftw3-mpi.h>
#include <math.h>
#include <stdlib.h>

#include "../direct/fftw_thomas.h"
#include "ranks.h"

struct state {
    struct problem whole;
    struct spectral *planes;
    int contiguous;
    ptrdiff_t first, rows; /* this rank's rows of modes */
    double *columns;
    fftw_plan there, back;
};

static void *create(const struct variant *variant, const struct part *part, double *u) {
    struct state *s = malloc(sizeof *s);
    s->whole = (struct problem){{part->n, part->n, part->n}, part->bc, .dims = 3, .threads = 1};
    complete(&s->whole);
    s->planes = plan_planes(&s->whole, u, part->planes);
    s->contiguous = variant->options[0] != NULL;
    const ptrdiff_t n = part->n, row = s->planes->row, block = FFTW_MPI_DEFAULT_BLOCK;
    ptrdiff_t planes, first;
    s->columns = fftw_alloc_real(fftw_mpi_local_size_many_transposed(2, (ptrdiff_t[]){n, n}, row, block, block, MPI_COMM_WORLD,
                                                                     &planes, &first, &s->rows, &s->first));
    if (planes != part->planes || first != part->first) fail(variant->name, "FFTW wants other slabs");
    s->there = fftw_mpi_plan_many_transpose(n, n, row, block, block, s->planes->spectrum, s->columns, MPI_COMM_WORLD,
                                            FFTW_MEASURE | (s->contiguous ? 0 : FFTW_MPI_TRANSPOSED_OUT));
    s->back = fftw_mpi_plan_many_transpose(n, n, row, block, block, s->columns, s->planes->spectrum, MPI_COMM_WORLD,
                                           FFTW_MEASURE | (s->contiguous ? 0 : FFTW_MPI_TRANSPOSED_IN));
    return s;
}

static void solve(void *state) {
    const struct state *s = state;
    const struct spectral *planes = s->planes;
    const size_t apart = planes->row * (s->contiguous ? planes->size[1] : 1), plane = planes->row * (s->contiguous ? 1 : s->rows);
    transform_planes(planes, 1, planes->scratch);
    fftw_execute(s->there);
    for (ptrdiff_t j = 0; j < s->rows; j++)
        for (size_t i = 0; i < planes->modes; i += planes->block)
            thomas(planes, i, s->first + j, fmin(planes->block, planes->modes - i), s->columns + i + j * apart, plane, planes->scratch);
    fftw_execute(s->back);
    transform_planes(planes, 0, planes->scratch);
}

const struct variant fftw_mpi[2] = {
    {"FFTW-MPI + Thomas", .create = create, .solve = solve},
    {"FFTW-MPI + Thomas, contiguous systems", .options = {"contiguous"}, .create = create, .solve = solve},
};
