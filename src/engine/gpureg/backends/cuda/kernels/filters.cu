// Smoothing.
#include "common.cuh"

// One axis of a symmetric filter. The array is `count` values, in which the axis has `length`
// entries that lie `stride` apart. Neighbouring threads read neighbouring values on every axis.
KERNEL convolve_axis(const float* __restrict__ source, long long count, int length, int stride,
                     const float* __restrict__ taps, int radius, float* out) {
    FOR_EACH(i, count) {
        int here = (int)(i / stride % length);
        float value = taps[0] * source[i];
        for (int k = 1; k <= radius; ++k) {
            long long before = min(k, here), after = min(k, length - 1 - here);
            value += taps[k] * (source[i - before * stride] + source[i + after * stride]);
        }
        out[i] = value;
    }
}
