/* Times ppsolve beside MKL and FFTW + Thomas on one problem, and prints rows of a Markdown table.
 *
 * Usage: compare N BC THREADS REPEATS. The solvers take turns, so a drifting machine slows all alike. */
#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "peer.h"

enum { MKL, FFTW, OURS, PEERS = 5, MAX_REPEATS = 1000 };

struct entry {
    const struct peer *peer;
    void *state;
    double *u;
    double setup, workspace, error, seconds[MAX_REPEATS];
};

void fail(const char *who, const char *what) {
    fprintf(stderr, "%s: %s\n", who, what);
    exit(1);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* A line of /proc/self/status, in bytes. */
static double status(const char *name) {
    char line[256];
    double kibibytes = NAN;
    FILE *file = fopen("/proc/self/status", "r");
    while (file && fgets(line, sizeof line, file))
        if (!strncmp(line, name, strlen(name))) kibibytes = atof(line + strlen(name));
    if (!file || isnan(kibibytes)) fail("compare", "cannot read /proc/self/status");
    fclose(file);
    return 1024 * kibibytes;
}

/* A sum of three eigenvectors of the stencil, so that every solver must return it to rounding.
 * Writes f (MKL's has the other sign), or returns the largest error of u, up to a constant if singular. */
static double visit(const struct problem *problem, const struct entry *entry, int write) {
    const int n = problem->n, nodes = entry->peer->nodes, m = n + nodes;
    const int waves[3][3] = {{2, 2, 1}, {4, 0, 3}, {n / 4 * 2, 6, n / 3}};
    const double pi = acos(-1.0);
    double (*line)[3][m] = malloc(3 * sizeof *line), weight[3], low = INFINITY, high = -INFINITY;
    for (int t = 0; t < 3; t++) {
        double eigenvalue = 0.0;
        for (int axis = 0; axis < 3; axis++) {
            const double theta = pi * waves[t][axis] / n;
            eigenvalue += pow(2.0 * n * sin(theta / 2), 2);
            for (int i = 0; i < m; i++)
                line[t][axis][i] = (problem->bc[3 * axis] == 'D' ? sin : cos)(theta * (i + (nodes ? 0.0 : 0.5)));
        }
        weight[t] = !write ? 1.0 : nodes ? eigenvalue : -eigenvalue;
    }
    double *u = entry->u;
    for (int k = 0; k < m; k++)
        for (int j = 0; j < m; j++)
            for (int i = 0; i < m; i++, u++) {
                double value = 0.0;
                for (int t = 0; t < 3; t++) value += weight[t] * line[t][2][k] * line[t][1][j] * line[t][0][i];
                if (write) *u = value;
                else if (isnan(*u)) high = INFINITY;
                else low = fmin(low, *u - value), high = fmax(high, *u - value);
            }
    free(line);
    return strchr(problem->bc, 'D') ? fmax(high, -low) : (high - low) / 2;
}

static double timed_solve(const struct problem *problem, struct entry *entry) {
    usleep(20000); /* lets the threads of the solver before go to sleep */
    visit(problem, entry, 1);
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
    visit(problem, entry, 1);
    malloc_trim(0);
    const double resident = status("RssAnon:"), start = now();
    entry->state = entry->peer->create(entry->peer, problem, entry->u);
    entry->setup = now() - start;
    timed_solve(problem, entry);
    entry->workspace = (status("RssAnon:") - resident) / bytes;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
    if (argc != 5) fail("usage", "compare N BC THREADS REPEATS");
    const struct problem problem = {atoi(argv[1]), argv[2], atoi(argv[3])};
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

    double median[PEERS];
    for (int p = 0; p < PEERS; p++) {
        qsort(entries[p].seconds, repeats, sizeof(double), ascending);
        median[p] = entries[p].seconds[repeats / 2];
        entries[p].error = visit(&problem, &entries[p], 0);
        entries[p].peer->destroy(entries[p].state);
        if (!(entries[p].error < 1e-8)) fail(entries[p].peer->name, "the answer is wrong");
    }
    for (int p = 0; p < PEERS; p++) {
        const struct entry *e = &entries[p];
        printf("| %s | %d | %s | %.4f | %.2f | ", problem.bc, problem.threads, e->peer->name, median[p],
               fmin(median[MKL], median[FFTW]) / median[p]);
        /* MKL sets up in its commit call, and frees its workspace before it returns. */
        if (p == MKL) printf("| | ");
        else printf("%.2f | %.3f | ", e->setup / median[p], e->workspace);
        printf("%.0e |\n", e->error);
    }
    return 0;
}
