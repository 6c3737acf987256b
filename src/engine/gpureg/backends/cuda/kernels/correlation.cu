// Squared correlation in a box round each voxel: two box filters, a launch each.
#include "separable.cuh"

// Sum the similarity, keep each box's derivative as `a f + b m + c`, and start the slope with the
// pull towards `gain f + offset`.
KERNEL fit_boxes(const float* __restrict__ fixed, const float* __restrict__ warped,
                 const float* __restrict__ weight, Shape shape, int radius, float epsilon,
                 float strength, float gain, float offset, float* fits, float* slope,
                 double* totals) {
    float side = 2 * radius + 1, per_voxel = 1 / (side * side * side), total = 0;
    auto products = [&](int, int i, float* values) {
        float f = fixed[i], m = warped[i];
        values[0] = f, values[1] = m, values[2] = f * f, values[3] = m * m, values[4] = f * m;
    };
    auto fit = [&](int, int i, const float* sums) {
        float f = per_voxel * sums[0], m = per_voxel * sums[1];
        float spread_f = fmaxf(per_voxel * sums[2] - f * f, 0.0f) + epsilon;
        float spread_m = fmaxf(per_voxel * sums[3] - m * m, 0.0f) + epsilon;
        float covariance = per_voxel * sums[4] - f * m;
        float ratio = covariance / (spread_f * spread_m);
        float counts = weight ? weight[i] : 1.0f, share = counts * ratio;
        float residual = gain * fixed[i] + offset - warped[i], pull = strength * counts * residual;
        slope[i] = pull;
        total += share * covariance - 0.5f * pull * residual;
        float a = 2 * per_voxel * share, b = -a * ratio * spread_f;
        store_vec(fits, shape.size(), i, {a, b, -a * f - b * m});
    };
    auto box = [](int, int) { return 1.0f; };
    filter_tiles<5>(1, shape, {radius, radius, radius}, products, box, fit);
    block_sum(total, totals + blockIdx.x);
}

KERNEL add_correlation_slope(const float* __restrict__ fits, const float* __restrict__ fixed,
                             const float* __restrict__ warped, Shape shape, int radius,
                             float* slope) {
    auto read = [&](int, int i, float* values) {
        for (int c = 0; c < 3; ++c) values[c] = fits[c * shape.size() + i];
    };
    auto add = [&](int, int i, const float* sums) {
        slope[i] += sums[0] * fixed[i] + sums[1] * warped[i] + sums[2];
    };
    auto box = [](int, int) { return 1.0f; };
    filter_tiles<3>(1, shape, {radius, radius, radius}, read, box, add);
}
