// Signed correlation in a Gaussian window, and the total variation of a field.
#include "common.cuh"

KERNEL window_products(const float* __restrict__ fixed, const float* __restrict__ warped,
                       long long count, float* out) {
    FOR_EACH(i, count) store_vec(out, count, i, Vec{1, warped[i], fixed[i]} * warped[i]);
}

KERNEL fit_windows(const float* __restrict__ own, float* means, const float* __restrict__ weight,
                   long long count, float epsilon, double* sums) {
    float summed = 0;
    FOR_EACH(i, count) {
        auto [m, mm, fm] = load_vec(means, count, i);
        float f = own[i], spread_f = fmaxf(own[count + i] - f * f, 0.0f) + epsilon;
        float spread_m = fmaxf(mm - m * m, 0.0f) + epsilon;
        float a = weight[i] * rsqrtf(spread_f * spread_m), correlation = a * (fm - f * m);
        float b = -correlation / spread_m;
        store_vec(means, count, i, {a, b, -a * f - b * m});
        summed += correlation;
    }
    block_sum(summed, sums + blockIdx.x);
}

KERNEL window_slope(const float* __restrict__ fixed, const float* __restrict__ warped,
                    const float* __restrict__ fits, long long count, float* slope) {
    FOR_EACH(i, count) slope[i] = dot(load_vec(fits, count, i), {fixed[i], warped[i], 1});
}

// Beyond an edge, the neighbour is the voxel itself.
__device__ inline int beside(Shape shape, long long i, int axis, int side) {
    auto [z, y, x] = shape.voxel(i);
    return shape.at(z + side * (axis == 0), y + side * (axis == 1), x + side * (axis == 2));
}

__device__ inline float along(Vec v, int axis) { return axis == 0 ? v.z : axis == 1 ? v.y : v.x; }

KERNEL variation(const float* __restrict__ field, Shape shape, Vec steps, float softness,
                 float* rates, double* sums) {
    long long n = shape.size();
    float summed = 0;
    FOR_EACH(i, n) {
        float squares = softness;
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            Vec rise = load_vec(field, n, beside(shape, i, axis, 1)) - load_vec(field, n, i);
            squares += dot(rise * along(steps, axis), rise * along(steps, axis));
        }
        rates[i] = rsqrtf(squares);
        summed += sqrtf(squares);
    }
    block_sum(summed, sums + blockIdx.x);
}

KERNEL variation_gradient(const float* __restrict__ field, Shape shape, Vec steps,
                          const float* __restrict__ rates, float* gradient) {
    long long n = shape.size();
    FOR_EACH(i, n) {
        Vec here = load_vec(field, n, i), pull = {0, 0, 0};
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            int before = beside(shape, i, axis, -1), after = beside(shape, i, axis, 1);
            Vec both = (load_vec(field, n, after) - here) * rates[i]
                + (load_vec(field, n, before) - here) * rates[before];
            pull = pull - both * (along(steps, axis) * along(steps, axis));
        }
        store_vec(gradient, n, i, pull);
    }
}
