/* What all comparisons share: the clock, resident memory and medians. */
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

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double median(double *seconds, int count) {
    qsort(seconds, count, sizeof *seconds, ascending);
    return seconds[count / 2];
}
