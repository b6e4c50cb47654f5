/* A solver under comparison. Each solves lap(u) = f on the unit cube, in place, in f64. */
#ifndef PEER_H
#define PEER_H

struct problem {
    int n;          /* intervals along each axis */
    const char *bc; /* "NN-NN-DD" or "PP-PP-NN" */
    int threads;
    int first, planes; /* this process's slab */
    int along_y;       /* 1: slabs are cut along y; 0: along z */
};

struct peer {
    const char *name;
    int nodes;          /* 1: the array has n + 1 nodes along each axis; 0: n cells */
    const char *option; /* for ppsolve: one key and its value */
    const char *value;
    void *(*create)(const struct peer *peer, const struct problem *problem, double *u);
    void (*load)(void *state); /* work that each new right-hand side needs, timed apart; or NULL */
    void (*solve)(void *state);
    void (*destroy)(void *state);
};

extern const struct peer mkl_poisson, fftw_thomas, ppsolve_default, ppsolve_low_memory, ppsolve_rustfft;

/* Prints the message and ends the benchmark. */
_Noreturn void fail(const char *who, const char *what);

#endif
