/* A Newton loop for -u'' + u^3 = 1 on a matrix, by iteration and by factorisation, and every bad call. */
#include "check.h"

enum { N = 50, ENTRIES = 3 * N - 2 };

static int32_t start[N + 1], column[ENTRIES];
static int64_t start64[N + 1], column64[ENTRIES], order[N], again[N];
static double value[ENTRIES], f[N], step[N];

/* The Jacobian, with each row backwards, and the residual, whose largest value it returns. */
static double linearise(const double *u) {
    double largest = 0;
    int len = 0;
    for (int i = 0; i < N; i++) {
        f[i] = 1 - 2 * u[i] - u[i] * u[i] * u[i];
        for (int j = i + 1; j >= i - 1; j--) {
            if (j < 0 || j >= N) continue;
            if (j != i) f[i] += u[j];
            column[len] = j, column64[len] = j + 1;
            value[len++] = j == i ? 2 + 3 * u[i] * u[i] : -1;
        }
        start[i + 1] = len, start64[i + 1] = len + 1, start64[0] = 1;
        largest = fmax(largest, fabs(f[i]));
    }
    return largest;
}

static void newton(pp_solver *s) {
    double u[N], seconds;
    int steps = 0;
    for (int i = 0; i < N; i++) u[i] = 1;
    OK(pp_setup(s));
    for (; linearise(u) > 1e-13; steps++) {
        OK(pp_set_values(s, value, ENTRIES));
        OK(pp_solve(s, f, step));
        OK(pp_get_stat(s, "analysis_seconds", &seconds));
        CHECK(seconds == 0 && steps < 6);
        for (int i = 0; i < N; i++) u[i] += step[i];
    }
    CHECK(steps > 2);
}

int main(void) {
    static const char *const methods[] = {"cg", "bicgstab", "gmresr", "direct"};
    static const double zeros[ENTRIES];
    pp_solver *s, *other;
    char word[16];
    linearise(zeros);
    for (int m = 0; m < 4; m++) {
        OK(m % 2 ? pp_create_csr64(&s, N, start64, column64, value, 1) : pp_create_csr(&s, N, start, column, value, 0));
        OK(pp_set_option(s, "method", methods[m]));
        OK(pp_set_option(s, "block_size", m == 1 ? "2" : "1"));
        newton(s);
        if (m < 3) pp_destroy(s);
    }
    OK(pp_get_ordering(s, order, N));
    OK(pp_create_csr64(&other, N, start64, column64, value, 1));
    OK(pp_set_ordering(other, order, N));
    newton(other);
    OK(pp_get_ordering(other, again, N));
    OK(pp_get_option(other, "ordering", word, sizeof word));
    CHECK(!memcmp(order, again, sizeof order) && !strcmp(word, "given"));
    pp_destroy(other);

    FAILS(pp_create_csr(NULL, N, start, column, value, 0), PP_ERROR_ARGUMENT, "null");
    FAILS(pp_create_csr(&other, N, NULL, column, value, 0), PP_ERROR_ARGUMENT, "row_start");
    FAILS(pp_create_csr(&other, N, start, NULL, value, 0), PP_ERROR_ARGUMENT, "column");
    FAILS(pp_create_csr(&other, N, start, column, NULL, 0), PP_ERROR_ARGUMENT, "value");
    FAILS(pp_create_csr(&other, -1, start, column, value, 0), PP_ERROR_ARGUMENT, "rows");
    FAILS(pp_create_csr(&other, INT64_MAX, start, column, value, 0), PP_ERROR_ARGUMENT, "at most");
    FAILS(pp_create_csr(&other, N, start, column, value, 1), PP_ERROR_ARGUMENT, "base is 1");
    FAILS(pp_create_csr(&other, N - 1, start, column, value, 0), PP_ERROR_ARGUMENT, "out of range");
    CHECK(other == NULL);
    FAILS(pp_set_values(s, NULL, ENTRIES), PP_ERROR_ARGUMENT, "null");
    FAILS(pp_set_values(s, value, INT64_MAX), PP_ERROR_ARGUMENT, "made with 148");
    FAILS(pp_get_ordering(s, NULL, N), PP_ERROR_ARGUMENT, "null");
    FAILS(pp_get_ordering(s, order, N - 1), PP_ERROR_ARGUMENT, "50 rows");
    FAILS(pp_set_ordering(s, order, -1), PP_ERROR_ARGUMENT, "count");
    FAILS(pp_set_ghosts(s, PP_RHS, order, order), PP_ERROR_ARGUMENT, "is for a grid");
    FAILS(pp_solve(s, f, f + 1), PP_ERROR_ARGUMENT, "overlap");
    OK(pp_set_values(s, zeros, ENTRIES));
    FAILS(pp_solve(s, f, step), PP_ERROR_SINGULAR, "row 1 has only zeros");
    OK(pp_set_values(s, value, ENTRIES));
    OK(pp_set_option(s, "method", "jacobi"));
    OK(pp_set_option(s, "max_iterations", "2"));
    FAILS(pp_solve(s, f, step), PP_ERROR_NOT_CONVERGED, "iteration limit");
    pp_destroy(s);
    puts("ok");
    return 0;
}
