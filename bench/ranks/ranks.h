/* A solver under comparison on several ranks, with one thread each. */
#ifndef RANKS_H
#define RANKS_H

#include "../direct/peer.h"

/* A rank's part of a cube of n cells a side. */
struct part {
    int n;
    const char *bc;    /* "NN-NN-DD" or "PP-PP-NN" */
    int first, planes; /* its slab */
    int along_y;       /* 1: slabs are cut along y; 0: along z */
};

struct variant {
    const char *name;
    const char *options[7]; /* keys and values in turn */
    enum { TOGETHER, FIRST, EACH } who; /* with the last two, a rank solves the whole grid by itself */
    int pencils;            /* 1: the ranks cut y and not z */
    void *(*create)(const struct variant *variant, const struct part *part, double *u);
    void (*solve)(void *state);
};

extern const struct variant fftw_mpi[2];

#endif
