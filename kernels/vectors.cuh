// The vector kernels of the iterative methods.
//
// A sum is left as a few shares in f64, which the host adds up. So it is the same in every run.
#pragma once

#include "common.cuh"

// This block's shares, and this thread's values within one.
#define FOR_EACH_SHARE(share, a) ROLLED for (i64 share = blockIdx.x; share < a.shares; share += gridDim.x)
#define FOR_EACH_IN_SHARE(index, share, a) \
    ROLLED for (i64 index = share * blockDim.x + threadIdx.x; index < a.len; index += a.shares * blockDim.x)

DEVICE void put_share(u64 sums, i64 place, double own) {
    const double sum = sum_of_block(own);
    if (threadIdx.x == 0) at<double>(sums)[place] = sum;
}

template <class T> DEVICE void run(const Combine &a) {
    FOR_EACH_SHARE(share, a) {
        T along = 0, square = 0;
        FOR_EACH_IN_SHARE(index, share, a) {
            T sum = 0;
            _Pragma("unroll") for (int term = 0; term < 8; term++)
                if (term < a.count) sum += T(a.weight[term]) * at<T>(a.from[term])[index];
            if (a.to) at<T>(a.to)[index] = sum;
            if (a.w) along += at<T>(a.w)[index] * sum, square += sum * sum;
        }
        if (!a.w) continue;
        put_share(a.sums, share, along);
        put_share(a.sums, a.shares + share, square);
    }
}

template <class T> DEVICE void run(const Dots &a) {
    ROLLED for (i64 vector = blockIdx.y; vector < a.count; vector += gridDim.y) {
        const T *const v = at<const T>(a.first) + vector * a.stride;
        FOR_EACH_SHARE(share, a) {
            double sum = 0;
            FOR_EACH_IN_SHARE(index, share, a) {
                const T value = fixed(v[index]);
                sum += a.w ? value * fixed(at<T>(a.w)[index]) : value < 0 ? -value : value;
            }
            put_share(a.sums, vector * a.shares + share, sum);
        }
    }
}

template <class T> DEVICE void run(const Permute &a) {
    FOR_EACH(index, x, a.len) {
        T &dense = at<T>(a.dense)[index], &spread = at<T>(a.spread)[at<const unsigned>(a.places)[index]];
        if (a.gathers) dense = spread;
        else spread = a.weights ? T(at<const double>(a.weights)[index] * dense) : dense;
    }
}
