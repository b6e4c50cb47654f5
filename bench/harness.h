#ifndef HARNESS_H
#define HARNESS_H

enum { MAX_REPEATS = 1000 };

/* Prints the message and ends the benchmark. */
_Noreturn void fail(const char *who, const char *what);

double now(void);

/* The bytes of the heap's resident pages. */
double resident(void);

/* Sorts them too. */
double median(double *seconds, int count);

#endif
