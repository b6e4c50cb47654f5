/* The parts of the FFTW peer, which its MPI form uses too. */
#ifndef FFTW_THOMAS_H
#define FFTW_THOMAS_H

#include <fftw3.h>

#include "peer.h"

struct spectral {
    size_t n, planes;
    int threads, periodic;
    double *u, *scratch;
    double *spectrum;   /* u itself for Neumann planes */
    size_t modes, row;  /* the reals in a row of the spectrum, and the distance between rows */
    double *along_x, *along_y;
    double wall, scale; /* what a z face adds to the diagonal; -h^2 over FFTW's gain */
    fftw_plan forward, backward;
};

/* Transforms the slab's planes between u and the spectrum. */
void transform_planes(const struct spectral *s, int forward, double *scratch);

/* Solves the systems of row j of the modes. They start at x, and their planes are `plane` apart. */
void thomas(const struct spectral *s, size_t j, double *x, size_t plane, double *restrict pivots);

#endif
