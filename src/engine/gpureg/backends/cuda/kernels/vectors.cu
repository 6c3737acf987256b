// Arithmetic on whole arrays. A null array stands for ones.
#include "common.cuh"

KERNEL combine_arrays(float x, const float* a, float y, const float* b, float offset,
                      const float* weight, long long count, float* out) {
    FOR_EACH(i, count) out[i] = (x * a[i] + y * b[i] + offset) * (weight ? weight[i] : 1.0f);
}

KERNEL sum_products(const float* __restrict__ a, const float* __restrict__ b, long long count,
                    double* sums) {
    float sum = 0;
    FOR_EACH(i, count) sum += a[i] * (b ? b[i] : 1.0f);
    block_sum(sum, sums + blockIdx.x);
}

KERNEL largest_value(const float* __restrict__ a, long long count, double* tops) {
    __shared__ float partial[BLOCK];
    float top = 0;
    FOR_EACH(i, count) top = fmaxf(top, fabsf(a[i]));
    partial[threadIdx.x] = top;
    __syncthreads();
    for (int half = BLOCK / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) partial[threadIdx.x] = top = fmaxf(top, partial[threadIdx.x + half]);
        __syncthreads();
    }
    if (threadIdx.x == 0) tops[blockIdx.x] = top;
}

KERNEL pair_sums(const float* __restrict__ a, const float* __restrict__ b,
                 const float* __restrict__ weight, float floor, long long step, long long count,
                 double* sums) {
    double terms[6] = {};
    FOR_EACH(k, count) {
        double f = a[k * step], m = b[k * step], w = weight ? weight[k * step] : 1.0f;
        if (f <= floor || m <= floor) continue;
        terms[0] += w, terms[1] += w * f, terms[2] += w * m;
        terms[3] += w * f * f, terms[4] += w * m * m, terms[5] += w * f * m;
    }
#pragma unroll
    for (int term = 0; term < 6; ++term) block_sum(terms[term], sums + 6 * blockIdx.x + term);
}
