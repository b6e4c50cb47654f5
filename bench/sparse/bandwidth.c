/* The speed of the memory, on arrays far larger than the caches, in huge pages as ppsolve's are. */
#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "sparse.h"

enum { HALF = (1 << 23) + 8 * 37, LEN = 2 * HALF, HUGE_PAGE = 1 << 21 };

double bandwidth(int threads) {
    const size_t bytes = (3 * sizeof(double) * LEN / HUGE_PAGE + 1) * HUGE_PAGE;
    double *a = aligned_alloc(HUGE_PAGE, bytes), *b = a + LEN, *c = b + LEN, sum = 0, least = INFINITY;
    madvise(a, bytes, MADV_HUGEPAGE);
#pragma omp parallel for num_threads(threads)
    for (long i = 0; i < LEN; i++) a[i] = b[i] = c[i] = 1;
    for (int reads = 0; reads < 2; reads++) {
        const double start = now();
        for (int pass = 0; pass < 8; pass++) {
            if (reads) {
#pragma omp parallel for simd num_threads(threads) reduction(+ : sum)
                for (long i = 0; i < HALF; i++) sum += a[i] + b[i] * c[i] + a[HALF + i] + b[HALF + i] * c[HALF + i];
            } else {
#pragma omp parallel for simd num_threads(threads)
                for (long i = 0; i < LEN; i++) a[i] = b[i] + pass * c[i];
            }
        }
        least = fmin(least, (now() - start) / 8);
    }
    free(a);
    if (sum != 9.0 * 8 * LEN) fail("bandwidth", "the sum is wrong");
    return 3 * sizeof(double) * LEN / least;
}
