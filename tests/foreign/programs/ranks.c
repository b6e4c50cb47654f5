/* The C interface on four ranks: answers, faults on one rank, and the life of MPI around a solver. */
#include <sys/resource.h>

#include "check.h"
#include "ppsolve_mpi.h"

enum { NX = 9, NY = 8, NZ = 11 };
static const int64_t n[3] = {NX, NY, NZ}, one[3] = {1, 1, 1};
static const double length[3] = {1, 2, 3};
static int rank;

static double rhs(int64_t i, int64_t j, int64_t k) { return sin((double)(i + 7 * j * j + 3 * k)); }

/* Three ranks have uneven bricks with a ghost layer, and the fourth owns nothing. */
static pp_solver *solve_on_bricks(void) {
    static double whole[NZ][NY][NX], padded[(NX + 2) * (NY + 2) * (NZ + 2)];
    const int64_t starts[4][3] = {{0, 0, 0}, {4, 0, 0}, {4, 0, 7}, {0, 0, 0}};
    const int64_t counts[4][3] = {{4, NY, NZ}, {5, NY, 7}, {5, NY, 4}, {0, 0, 0}};
    const int64_t *start = starts[rank], *count = counts[rank];
    const double top = 2.5;
    pp_solver *serial, *s;
    OK(pp_create(&serial, 3, n, length, "PP-NN-ND"));
    OK(pp_set_boundary(serial, 5, &top, 1));
    for (int p = 0; p < NX * NY * NZ; p++) (&whole[0][0][0])[p] = rhs(p % NX, p / NX % NY, p / NX / NY);
    OK(pp_solve(serial, &whole[0][0][0], &whole[0][0][0]));
    pp_destroy(serial);

    OK(pp_create(&s, 3, n, length, "PP-NN-ND"));
    OK(pp_set_box(s, start, count));
    OK(pp_set_mpi_comm(s, MPI_COMM_WORLD));
    OK(pp_set_ghosts(s, PP_RHS | PP_SOLUTION, one, one));
    OK(rank == 3 ? pp_set_boundary(s, 5, NULL, 0) : pp_set_boundary(s, 5, &top, 1));
    double *u = rank == 3 ? NULL : padded;
    FAILS(pp_solve(s, rank == 1 ? NULL : u, u), PP_ERROR_ARGUMENT, "on rank 1: f is a null pointer");
    FAILS(pp_solve(s, u, rank == 2 ? u + 1 : u), PP_ERROR_ARGUMENT, "on rank 2: f and u overlap");
    for (int solved = 0; solved < 2; solved++) {
        for (int64_t k = 0; k < count[2]; k++)
            for (int64_t j = 0; j < count[1]; j++)
                for (int64_t i = 0; i < count[0]; i++) {
                    double *value = &u[i + 1 + (count[0] + 2) * (j + 1 + (count[1] + 2) * (k + 1))];
                    if (!solved) *value = rhs(start[0] + i, start[1] + j, start[2] + k);
                    else CHECK(fabs(*value - whole[start[2] + k][start[1] + j][start[0] + i]) < 1e-12);
                }
        if (!solved) OK(pp_solve(s, u, u));
    }
    return s;
}

/* One rank may map 32 MiB more, and its pencils need a field of 64 MiB. */
static void run_short_of_memory(const char *exchange) {
    pp_solver *s;
    struct rlimit original;
    unsigned long pages;
    OK(pp_create(&s, 3, (int64_t[]){1024, 1024, 32}, length, "PP-PP-NN"));
    OK(pp_set_mpi_comm(s, MPI_COMM_WORLD));
    OK(pp_set_box(s, (int64_t[]){0, 256 * rank, 0}, (int64_t[]){1024, 256, 32}));
    OK(pp_set_option(s, "exchange", exchange));
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%lu", &pages) == 1 && fclose(file) == 0 && getrlimit(RLIMIT_AS, &original) == 0);
    if (rank == 2) CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){pages * 4096 + (32 << 20), original.rlim_max}) == 0);
    FAILS(pp_setup(s), PP_ERROR_MEMORY, "on rank 2: the system refused");
    CHECK(setrlimit(RLIMIT_AS, &original) == 0);
    OK(pp_setup(s));
    pp_destroy(s);
}

int main(void) {
    pp_solver *early;
    int provided;
    OK(pp_create(&early, 3, n, length, "DD-DD-DD"));
    FAILS(pp_set_mpi_comm(early, MPI_COMM_WORLD), PP_ERROR_MPI, "MPI is not started");

    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    FAILS(pp_set_mpi_comm(early, MPI_COMM_NULL), PP_ERROR_ARGUMENT, "MPI_COMM_NULL");
    /* A receive of the host's that matches anything must get nothing of the solver's. */
    MPI_Request request;
    int token = 0, arrived;
    MPI_Irecv(&token, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &request);
    pp_solver *late = solve_on_bricks();
    run_short_of_memory("overlapped");
    run_short_of_memory("neighbor");
    MPI_Test(&request, &arrived, MPI_STATUS_IGNORE);
    CHECK(!arrived);
    MPI_Cancel(&request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    OK(pp_set_option(late, "exchange", "neighbor"));
    OK(pp_setup(late));
    MPI_Finalize();

    FAILS(pp_setup(late), PP_ERROR_MPI, "MPI has ended");
    FAILS(pp_set_mpi_comm(early, MPI_COMM_WORLD), PP_ERROR_MPI, "MPI has ended");
    pp_destroy(late);
    pp_destroy(early);
    if (rank == 0) puts("ok");
    return 0;
}
