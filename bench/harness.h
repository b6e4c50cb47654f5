#ifndef HARNESS_H
#define HARNESS_H

#include "peer.h"

enum { MAX_REPEATS = 1000 };

double now(void);

/* The bytes of the heap's resident pages. */
double resident(void);

/* Sorts them too. */
double median(double *seconds, int count);

/* A sum of three eigenvectors of the stencil, so that every solver must return it to rounding.
 * Writes f (with nodes it is MKL's, of the other sign), or returns the largest error of u.
 * A singular u on the whole grid may be off by a constant. */
double visit(const struct problem *problem, int nodes, double *u, int write);

#endif
