/* ppsolve, called through its C interface as a user's program would. */
#include <stdio.h>
#include <stdlib.h>

#include "../ppsolve_calls.h"
#include "peer.h"

static void *create(const struct peer *peer, const struct problem *problem, void *u) {
    const int64_t ghosts[3] = {problem->ghosts, problem->ghosts, problem->ghosts};
    const struct axis *last = &problem->axes[2];
    int64_t n[3];
    double length[3];
    for (int a = 0; a < problem->dims; a++) {
        const struct axis *axis = a + 1 == problem->dims ? last : &problem->axes[a];
        if (problem->nodes && axis->ends[0] == 'P') fail(peer->name, "periodic nodes are the same problem as cells");
        n[a] = axis->points, length[a] = axis->intervals;
    }
    char threads[16];
    snprintf(threads, sizeof threads, "%d", problem->threads);
    struct ours *s = malloc(sizeof *s);
    s->u = u;
    check(pp_create(&s->solver, problem->dims, n, length, problem->bc));
    check(pp_set_option(s->solver, "threads", threads));
    check(pp_set_option(s->solver, "centring", problem->nodes ? "node" : "cell"));
    if (peer->option[0]) check(pp_set_option(s->solver, peer->option[0], peer->option[1]));
    if (problem->stretched) check(pp_set_coordinates(s->solver, problem->dims - 1, last->coordinates, last->intervals + 1));
    check(pp_set_ghosts(s->solver, PP_RHS, ghosts, ghosts));
    check(pp_set_ghosts(s->solver, PP_SOLUTION, ghosts, ghosts));
    check(pp_setup(s->solver));
    return s;
}

static void solve_single(void *state) {
    struct ours *s = state;
    check(pp_solve_f32(s->solver, (float *)s->u, (float *)s->u));
}

static void stages(void *state, double seconds[3]) {
    const char *names[3] = {"forward_seconds", "tridiagonal_seconds", "backward_seconds"};
    for (int stage = 0; stage < 3; stage++) check(pp_get_stat(((struct ours *)state)->solver, names[stage], &seconds[stage]));
}

#define CALLS .create = create, .stages = stages, .sign = 1
const struct peer ppsolve_default = {"ppsolve", CALLS, .solve = solve};
const struct peer ppsolve_single = {"f32", CALLS, .solve = solve_single, .single = 1, .option = {"precision", "f32"}};
const struct peer ppsolve_avx2 = {"avx2", CALLS, .solve = solve, .option = {"simd", "avx2"}};
const struct peer ppsolve_low_memory = {"low", CALLS, .solve = solve, .option = {"memory", "low"}};
const struct peer ppsolve_rustfft = {"rustfft", CALLS, .solve = solve, .option = {"fft", "rustfft"}};
