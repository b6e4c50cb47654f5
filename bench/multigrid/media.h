/* The problems of the comparison with hypre: the unit cube in n^3 cells, with u = 0 on its faces. */
#ifndef MEDIA_H
#define MEDIA_H

#include <stddef.h>

/* This rank has `planes` planes from `first`. beta and f cover the whole grid. */
struct medium {
    int n, first, planes;
    double *beta, *f;
};

/* What one set-up and solve took. */
struct timing {
    double setup, solve, iterations, bytes;
};

/* The conductance over the volume, from a cell across one of its six faces. */
double link_of(const struct medium *medium, const int cell[3], int face);

/* hypre's PCG + PFMG in one of its tunings, into this rank's planes of u. Its matrix is built off the clock. */
enum { TUNINGS = 8 };
struct timing run_hypre(const struct medium *medium, int tuning, double *u);
const char *tuning_name(int tuning);

#endif
