/* Ghost layers put the points of a small grid more than 2^32 elements apart, in address space that
 * is never touched. Any index held in 32 bits gives a wrong answer or a fault. */
#define _DEFAULT_SOURCE
#include <sys/mman.h>

#include "check.h"

enum { NX = 20, NY = 6, NZ = 5 };

int main(void) {
    const int64_t n[3] = {NX, NY, NZ}, before[3] = {1 << 14, 1 << 16, 1}, after[3] = {0, 0, 0};
    const size_t row = before[0] + NX, plane = row * (before[1] + NY), bytes = plane * (NZ + 1) * sizeof(float);
    float *far = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    float near[NX * NY * NZ];
    pp_solver *s;
    CHECK(far != MAP_FAILED && plane * NZ > 1ULL << 32);
#define FAR(p) far[before[0] + (p) % NX + (before[1] + (p) / NX % NY) * row + (1 + (p) / (NX * NY)) * plane]

    for (int p = 0; p < NX * NY * NZ; p++) FAR(p) = near[p] = (float)(p * 37 % 11);
    OK(pp_create(&s, 3, n, (double[]){1, 1, 1}, "PP-NN-DD"));
    OK(pp_set_option(s, "precision", "f32"));
    OK(pp_solve_f32(s, near, near));
    OK(pp_set_ghosts(s, PP_RHS | PP_SOLUTION, before, after));
    OK(pp_solve_f32(s, far, far));
    for (int p = 0; p < NX * NY * NZ; p++) CHECK(near[p] < 0 && FAR(p) == near[p]);
    pp_destroy(s);
    puts("ok");
    return 0;
}
