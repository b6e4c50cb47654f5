/* The ducc0 peer: its transforms alone, in a Python process that takes its turn when it is told to. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "peer.h"

static void solve(void *state) {
    char line = '\n';
    if (write(*(int *)state, &line, 1) != 1 || read(*(int *)state, &line, 1) != 1) fail("ducc0", "its process has ended");
}

static void *create(const struct peer *peer, const struct problem *problem, void *u) {
    (void)u;
    const size_t *n = problem->intervals;
    char command[256];
    snprintf(command, sizeof command, "python3 bench/direct/ducc0_peer.py %zu %zu %zu %c %d", n[0], n[1], n[2], problem->bc[0],
             problem->threads);
    int *ends = malloc(2 * sizeof *ends);
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) fail(peer->name, "cannot reach its process");
    if (!fork()) {
        dup2(ends[1], 0), dup2(ends[1], 1);
        execl("/bin/sh", "sh", "-c", command, NULL);
        _exit(1);
    }
    close(ends[1]);
    return ends;
}

const struct peer ducc0_transforms = {"ducc0", create, .solve = solve};
