/* Times set-up and solve beside hypre's PCG + PFMG, and prints rows of a Markdown table.
 *
 * Usage: mpirun compare N MEDIUM REPEATS. hypre runs each tuning once and keeps the fastest. Then the solvers take turns. */
#include <HYPRE_utilities.h>
#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../harness.h"
#include "../ppsolve_calls.h"
#include "media.h"
#include "ppsolve_mpi.h"

static int rank, ranks;

/* 125 spheres of radius 0.06, each moved by up to 0.03 along each axis from its place on a lattice. */
static int is_in_foam(double x, double y, double z) {
    const double place[3] = {5 * x, 5 * y, 5 * z}, sphere = floor(5 * x) + 5 * floor(5 * y) + 25 * floor(5 * z);
    double square = 0;
    for (int axis = 0; axis < 3; axis++) square += pow(fmod(place[axis], 1) - 0.5 - 0.15 * sin(sphere * (7 + 4 * axis)), 2);
    return square < 0.3 * 0.3;
}

static double beta_at(const char *name, double x, double y, double z) {
    const double pi = acos(-1.0);
    const int inside = pow(x - 0.5, 2) + pow(y - 0.5, 2) + pow(z - 0.5, 2) < 0.25 * 0.25;
    if (!strcmp(name, "smooth")) return 1 + 0.9 * sin(2 * pi * x) * sin(2 * pi * y) * sin(2 * pi * z);
    if (!strcmp(name, "bubble")) return inside ? 1000 : 1;
    if (!strcmp(name, "drop")) return inside ? 1 : 1000;
    if (!strcmp(name, "foam")) return is_in_foam(x, y, z) ? 1000 : 1;
    if (strcmp(name, "constant")) fail("compare", "MEDIUM is constant, smooth, bubble, drop or foam");
    return 1;
}

static size_t index_of(int n, const int cell[3]) { return cell[0] + (size_t)n * (cell[1] + (size_t)n * cell[2]); }

/* The index of the cell across a face, or -1 at a wall. */
static ptrdiff_t beside(int n, const int cell[3], int face) {
    int other[3] = {cell[0], cell[1], cell[2]};
    other[face / 2] += face % 2 ? 1 : -1;
    return other[face / 2] < 0 || other[face / 2] == n ? -1 : (ptrdiff_t)index_of(n, other);
}

double link_of(const struct medium *medium, const int cell[3], int face) {
    const ptrdiff_t other = beside(medium->n, cell, face);
    return 2.0 * medium->n * medium->n / (1 / medium->beta[index_of(medium->n, cell)] + (other < 0 ? 0 : 1 / medium->beta[other]));
}

static double residual(const struct medium *medium, const double *u) {
    const int n = medium->n;
    double squares[2] = {0, 0};
    for (size_t p = 0; p < (size_t)n * n * n; p++) {
        const int cell[3] = {p % n, p / n % n, p / n / n};
        double rest = medium->f[p];
        for (int face = 0; face < 6; face++) {
            const ptrdiff_t other = beside(n, cell, face);
            rest -= link_of(medium, cell, face) * ((other < 0 ? 0 : u[other]) - u[p]);
        }
        squares[0] += rest * rest, squares[1] += medium->f[p] * medium->f[p];
    }
    return sqrt(squares[0] / squares[1]);
}

struct entry {
    const char *name;
    /* For ppsolve: whether it is held to multigrid, and whether one rank's threads take the place of the ranks. */
    int tuning, multigrid, threaded;
    double seconds[MAX_REPEATS], setups[MAX_REPEATS], iterations, fields;
};

static struct timing run_ours(const struct medium *medium, const struct entry *entry, double *u) {
    const int64_t n = medium->n, planes = entry->threaded ? n : medium->planes, first = n * n * medium->first;
    char threads[16];
    snprintf(threads, sizeof threads, "%d", entry->threaded ? ranks : 1);
    struct timing timing;
    pp_solver *s;
    const double before = resident(), start = now();
    check(pp_create(&s, 3, (int64_t[]){n, n, n}, (double[]){1.0, 1.0, 1.0}, "DD-DD-DD"));
    check(pp_set_option(s, "threads", threads));
    check(pp_set_option(s, "rtol", "1e-8"));
    if (entry->multigrid) check(pp_set_option(s, "method", "cg")), check(pp_set_option(s, "preconditioner", "multigrid"));
    if (!entry->threaded) {
        check(pp_set_mpi_comm(s, MPI_COMM_WORLD));
        check(pp_set_box(s, (int64_t[]){0, 0, medium->first}, (int64_t[]){n, n, planes}));
    }
    check(pp_set_coefficient(s, medium->beta + first, n * n * planes));
    check(pp_setup(s));
    timing.setup = now() - start;
    check(pp_solve(s, medium->f + first, u));
    timing.solve = now() - start - timing.setup, timing.bytes = resident() - before;
    check(pp_get_stat(s, "iterations", &timing.iterations));
    pp_destroy(s);
    return timing;
}

/* One run on the slowest rank, with the memory of all. Only a run that `checks` has its residual worked out. */
static double run(const struct medium *medium, struct entry *entry, int repeat, double *u, int checks) {
    const size_t plane = (size_t)medium->n * medium->n;
    struct timing timing = {0};
    malloc_trim(0);
    MPI_Barrier(MPI_COMM_WORLD);
    if (entry->tuning >= 0) timing = run_hypre(medium, entry->tuning, u + plane * medium->first);
    else if (!entry->threaded || rank == 0) timing = run_ours(medium, entry, u + plane * medium->first);
    /* A rank that has no part waits asleep. */
    MPI_Request request;
    MPI_Ibarrier(MPI_COMM_WORLD, &request);
    for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done;) usleep(20000);
    double most[3] = {timing.setup + timing.solve, timing.setup, timing.iterations};
    MPI_Allreduce(MPI_IN_PLACE, most, 3, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &timing.bytes, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    entry->seconds[repeat] = most[0], entry->setups[repeat] = most[1], entry->iterations = most[2];
    entry->fields = timing.bytes / (sizeof *u * plane * medium->n);
    if (!checks) return most[0];
    if (!entry->threaded) MPI_Allgather(MPI_IN_PLACE, 0, MPI_DOUBLE, u, plane * medium->planes, MPI_DOUBLE, MPI_COMM_WORLD);
    double relative = residual(medium, u);
    MPI_Bcast(&relative, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    /* hypre stops on its recurrence, which the true residual may pass by a little. */
    return relative <= (entry->tuning >= 0 ? 1e-7 : 1.01e-8) ? most[0] : INFINITY;
}

/* A virtual machine hands idle memory back to its host, and takes long to get it again. So a run that is checked
 * comes before each that is timed. Both get new pages from the kernel. */
static double run_twice(const struct medium *medium, struct entry *entry, int repeat, double *u) {
    return run(medium, entry, repeat, u, 1) == INFINITY ? INFINITY : run(medium, entry, repeat, u, 0);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (argc != 4) fail("usage", "compare N MEDIUM REPEATS");
    const int n = atoi(argv[1]), repeats = atoi(argv[3]);
    if (n < 8 || n % ranks || repeats < 1 || repeats > MAX_REPEATS)
        fail("compare", "N must be at least 8 and a multiple of the ranks, and REPEATS from 1 to 1000");
    const size_t cells = (size_t)n * n * n;
    struct medium medium = {n, rank * (n / ranks), n / ranks, malloc(cells * sizeof(double)), malloc(cells * sizeof(double))};
    double *u = malloc(cells * sizeof *u);
    if (!medium.beta || !medium.f || !u) fail("compare", "out of memory");
    for (size_t p = 0; p < cells; p++) {
        medium.beta[p] = beta_at(argv[2], (p % n + 0.5) / n, (p / n % n + 0.5) / n, (p / n / n + 0.5) / n);
        u[p] = medium.f[p] = drand48();
    }

    static struct entry entries[5];
    double fastest = INFINITY;
    for (int tuning = 0; tuning < TUNINGS; tuning++) {
        entries[1] = (struct entry){tuning_name(tuning), .tuning = tuning};
        const double seconds = run_twice(&medium, &entries[1], 0, u);
        if (seconds < fastest) fastest = seconds, entries[0] = entries[1];
    }
    if (fastest == INFINITY) fail("hypre", "no tuning converges");
    int count = 1;
    for (int multigrid = 0; multigrid <= !strcmp(argv[2], "constant"); multigrid++)
        for (int threaded = 0; threaded <= (ranks > 1); threaded++)
            entries[count++] = (struct entry){multigrid ? "multigrid" : "auto", .tuning = -1, multigrid, threaded};
    for (int repeat = 0; repeat < repeats; repeat++)
        for (int e = 0; e < count; e++)
            if (run_twice(&medium, &entries[e], repeat, u) == INFINITY) fail(entries[e].name, "the residual is too large");
    const double peer = median(entries[0].seconds, repeats);
    for (int e = 0; e < count && rank == 0; e++) {
        struct entry *entry = &entries[e];
        const double seconds = median(entry->seconds, repeats);
        printf("| %s | %d %s%s | %s, %s | %.3f | %.3f | %.0f | %.1f | %.1f |\n", argv[2], ranks, entry->threaded ? "thread" : "rank",
               ranks > 1 ? "s" : "", e ? "ppsolve" : "hypre", entry->name, seconds, median(entry->setups, repeats),
               entry->iterations, entry->fields, peer / seconds);
    }
    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
