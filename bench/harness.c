/* What both comparisons share: the clock, resident memory, and a problem with a known answer. */
#include "harness.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void fail(const char *who, const char *what) {
    fprintf(stderr, "%s: %s\n", who, what);
    exit(1);
}

double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

double resident(void) {
    const char *name = "RssAnon:";
    char line[256];
    double kibibytes = NAN;
    FILE *file = fopen("/proc/self/status", "r");
    while (file && fgets(line, sizeof line, file))
        if (!strncmp(line, name, strlen(name))) kibibytes = atof(line + strlen(name));
    if (!file || isnan(kibibytes)) fail("compare", "cannot read /proc/self/status");
    fclose(file);
    return 1024 * kibibytes;
}

double visit(const struct problem *problem, int nodes, double *u, int write) {
    const int n = problem->n, m = n + nodes;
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
    int from[3] = {0, 0, 0}, to[3] = {m, m, m};
    from[2 - problem->along_y] = problem->first;
    to[2 - problem->along_y] = problem->first + problem->planes + nodes;
    for (int k = from[2]; k < to[2]; k++)
        for (int j = from[1]; j < to[1]; j++)
            for (int i = 0; i < m; i++, u++) {
                double value = 0.0;
                for (int t = 0; t < 3; t++) value += weight[t] * line[t][2][k] * line[t][1][j] * line[t][0][i];
                if (write) *u = value;
                else if (isnan(*u)) high = INFINITY;
                else low = fmin(low, *u - value), high = fmax(high, *u - value);
            }
    free(line);
    return strchr(problem->bc, 'D') || problem->planes < n ? fmax(high, -low) : (high - low) / 2;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double median(double *seconds, int count) {
    qsort(seconds, count, sizeof *seconds, ascending);
    return seconds[count / 2];
}
