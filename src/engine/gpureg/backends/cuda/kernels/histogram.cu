// Joint histograms: linear in the fixed value, and a cubic B-spline window in the moving one.
#include "common.cuh"

// The interval that holds a value from 0 to 1, and how far along it the value lies.
__device__ inline int place(float value, int intervals, float& fraction) {
    float position = fminf(fmaxf(value, 0.0f), 1.0f) * intervals;
    int interval = min((int)position, intervals - 1);
    fraction = position - interval;
    return interval;
}

// Each block fills its own histogram in shared memory, and adds that to the total in double.
KERNEL joint_histogram(const float* __restrict__ fixed, const float* __restrict__ moving,
                       const float* __restrict__ weight, long long count, int bins, double* total) {
    DYNAMIC_SHARED(float, cells);
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) cells[cell] = 0;
    __syncthreads();
    FOR_EACH(i, count) {
        float share = (weight ? weight[i] : 1.0f) / 6, up, t;
        if (share == 0) continue;
        float* first = cells + place(fixed[i], bins - 1, up) * bins + place(moving[i], bins - 3, t);
        float s = 1 - t;
        float spline[4] = {s * s * s, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t * t * t};
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            atomicAdd(first + k, share * (1 - up) * spline[k]);
            atomicAdd(first + bins + k, share * up * spline[k]);
        }
    }
    __syncthreads();
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) {
        if (cells[cell] != 0) atomicAdd(total + cell, (double)cells[cell]);
    }
}

KERNEL histogram_slope(const float* __restrict__ fixed, const float* __restrict__ moving,
                       const float* __restrict__ weight, long long count,
                       const float* __restrict__ table, int bins, float* slope) {
    FOR_EACH(i, count) {
        float up, t, value = 0;
        const float* first =
            table + place(fixed[i], bins - 1, up) * bins + place(moving[i], bins - 3, t);
        float s = 1 - t, spline[4] = {-s * s, t * (3 * t - 4), s * (4 - 3 * s), t * t};
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            value += spline[k] * (first[k] + up * (first[bins + k] - first[k]));
        }
        slope[i] = 0.5f * (bins - 3) * value * (weight ? weight[i] : 1.0f);
    }
}
