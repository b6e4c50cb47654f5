// The header from C++: one solver in each of several threads, each with its own last error.
#include <cfenv>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "check.h"

// Between two Dirichlet nodes with no source, u is linear in y.
static void run(int id) {
    const int64_t n[2] = {30 + id, 41};
    const double length[2] = {1.0, 2.0}, top = id + 1.0;
    pp_solver *raw = nullptr;
    OK(pp_create(&raw, 2, n, length, "NN-DD"));
    const std::unique_ptr<pp_solver, decltype(&pp_destroy)> solver(raw, pp_destroy);
    OK(pp_set_option(raw, "centring", "cell,node"));
    OK(pp_set_option(raw, "threads", "2"));
    OK(pp_set_boundary(raw, 3, &top, 1));
    const std::string key = "key" + std::to_string(id);
    CHECK(pp_set_option(raw, key.c_str(), "1") == PP_ERROR_ARGUMENT);

    const std::vector<double> f(n[0] * n[1]);
    std::vector<double> u(f.size());
    for (int step = 0; step < 100; step++) {
        std::feclearexcept(FE_ALL_EXCEPT);
        OK(pp_solve(raw, f.data(), u.data()));
        CHECK(std::fetestexcept(FE_ALL_EXCEPT) == 0);
        for (size_t p = 0; p < u.size(); p++) CHECK(fabs(u[p] - top * (p / n[0]) / 40) < 1e-12);
    }
    CHECK(strstr(pp_last_error(), key.c_str()));
    volatile double tiny = 1e-300;
    CHECK(tiny * 1e-10 > 0); // the solver's flush-to-zero mode is gone
}

int main() {
    std::vector<std::thread> threads;
    for (int id = 0; id < 4; id++) threads.emplace_back(run, id);
    for (auto &thread : threads) thread.join();
    CHECK(*pp_last_error() == 0);
    puts("ok");
}
