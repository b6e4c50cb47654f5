/* A solver under comparison on several ranks, with one thread each. */
#ifndef RANKS_H
#define RANKS_H

#include "../peer.h"

struct variant {
    const char *name;
    const char *options[7]; /* keys and values in turn */
    enum { TOGETHER, FIRST, EACH } who; /* with the last two, a rank solves the whole grid by itself */
    int pencils;            /* 1: the ranks cut y and not z */
    void *(*create)(const struct variant *variant, const struct problem *problem, double *u);
    void (*solve)(void *state);
};

extern const struct variant fftw_mpi[2];

#endif
