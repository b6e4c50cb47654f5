/* Times ppsolve beside MKL and FFTW + Thomas on one problem, and prints rows of a Markdown table.
 *
 * Usage: compare N BC THREADS REPEATS. The solvers take turns, so a drifting machine slows all alike. */
#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "harness.h"

enum { MKL, FFTW, OURS, PEERS = 5 };

struct entry {
    const struct peer *peer;
    void *state;
    double *u;
    double setup, workspace, error, seconds[MAX_REPEATS];
};

static double timed_solve(const struct problem *problem, struct entry *entry) {
    usleep(20000); /* lets the threads of the solver before go to sleep */
    visit(problem, entry->peer->nodes, entry->u, 1);
    if (entry->peer->load) entry->peer->load(entry->state);
    const double start = now();
    entry->peer->solve(entry->state);
    return now() - start;
}

/* Sets a solver up and solves once. The workspace is the growth of the heap's resident pages. */
static void prepare(const struct problem *problem, struct entry *entry) {
    const size_t m = problem->n + entry->peer->nodes, bytes = m * m * m * sizeof(double);
    entry->u = malloc(bytes); /* aligned to 16 bytes only, as most callers' arrays are */
    if (!entry->u) fail("compare", "out of memory");
    visit(problem, entry->peer->nodes, entry->u, 1);
    malloc_trim(0);
    const double before = resident(), start = now();
    entry->state = entry->peer->create(entry->peer, problem, entry->u);
    entry->setup = now() - start;
    timed_solve(problem, entry);
    entry->workspace = (resident() - before) / bytes;
}

int main(int argc, char **argv) {
    if (argc != 5) fail("usage", "compare N BC THREADS REPEATS");
    const struct problem problem = {atoi(argv[1]), argv[2], atoi(argv[3]), 0, atoi(argv[1]), 0};
    const int repeats = atoi(argv[4]);
    if (problem.n < 8 || problem.n % 2 || problem.threads < 1 || repeats < 1 || repeats > MAX_REPEATS)
        fail("compare", "N must be even and at least 8, THREADS at least 1, and REPEATS from 1 to 1000");
    if (strcmp(problem.bc, "NN-NN-DD") && strcmp(problem.bc, "PP-PP-NN"))
        fail("compare", "BC must be NN-NN-DD or PP-PP-NN");

    static struct entry entries[PEERS] = {
        {.peer = &mkl_poisson},        {.peer = &fftw_thomas},     {.peer = &ppsolve_default},
        {.peer = &ppsolve_low_memory}, {.peer = &ppsolve_rustfft},
    };
    for (int p = 0; p < PEERS; p++) prepare(&problem, &entries[p]);
    for (int r = 0; r < repeats; r++)
        for (int p = 0; p < PEERS; p++) entries[p].seconds[r] = timed_solve(&problem, &entries[p]);

    double middle[PEERS];
    for (int p = 0; p < PEERS; p++) {
        middle[p] = median(entries[p].seconds, repeats);
        entries[p].error = visit(&problem, entries[p].peer->nodes, entries[p].u, 0);
        entries[p].peer->destroy(entries[p].state);
        if (!(entries[p].error < 1e-8)) fail(entries[p].peer->name, "the answer is wrong");
    }
    for (int p = 0; p < PEERS; p++) {
        const struct entry *e = &entries[p];
        printf("| %s | %d | %s | %.4f | %.2f | ", problem.bc, problem.threads, e->peer->name, middle[p],
               fmin(middle[MKL], middle[FFTW]) / middle[p]);
        /* MKL sets up in its commit call, and frees its workspace before it returns. */
        if (p == MKL) printf("| | ");
        else printf("%.2f | %.3f | ", e->setup / middle[p], e->workspace);
        printf("%.0e |\n", e->error);
    }
    return 0;
}
