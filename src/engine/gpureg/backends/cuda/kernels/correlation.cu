// Squared correlation in a box round each voxel. Each of the two box filters takes three passes;
// the pass along z also forms the terms, and the pass along x also uses their sums.
#include "common.cuh"

KERNEL sum_products_along_z(const float* __restrict__ fixed, const float* __restrict__ warped,
                            Shape shape, int radius, float* sums) {
    long long n = shape.size();
    FOR_EACH(i, n) {
        auto [z, y, x] = shape.voxel(i);
        float sf = 0, sm = 0, sff = 0, smm = 0, sfm = 0;
        for (int k = -radius; k <= radius; ++k) {
            float f = fixed[shape.at(z + k, y, x)], m = warped[shape.at(z + k, y, x)];
            sf += f, sm += m, sff += f * f, smm += m * m, sfm += f * m;
        }
        sums[i] = sf, sums[n + i] = sm;
        sums[2 * n + i] = sff, sums[3 * n + i] = smm, sums[4 * n + i] = sfm;
    }
}

__device__ inline float sum_along(const float* image, Shape shape, Voxel v, Voxel axis, int radius) {
    float sum = 0;
    for (int k = -radius; k <= radius; ++k) {
        sum += image[shape.at(v.z + k * axis.z, v.y + k * axis.y, v.x + k * axis.x)];
    }
    return sum;
}

KERNEL sum_along_axis(const float* __restrict__ images, int image_count, Shape shape, int axis,
                      int radius, float* sums) {
    long long n = shape.size();
    FOR_EACH(i, n) {
        Voxel voxel = shape.voxel(i), direction = {axis == 0, axis == 1, axis == 2};
        for (int c = 0; c < image_count; ++c) {
            sums[c * n + i] = sum_along(images + c * n, shape, voxel, direction, radius);
        }
    }
}

// Sum the similarity, keep each box's derivative as `a f + b m + c`, and start the slope with the
// pull towards `gain f + offset`.
KERNEL fit_boxes(const float* __restrict__ sums, const float* __restrict__ fixed,
                 const float* __restrict__ warped, const float* __restrict__ weight, Shape shape,
                 int radius, float epsilon, float strength, float gain, float offset,
                 float* coefficients, float* slope, double* totals) {
    long long n = shape.size();
    float side = 2 * radius + 1, per_voxel = 1 / (side * side * side), total = 0;
    FOR_EACH(i, n) {
        auto mean = [&](int c) {
            return per_voxel * sum_along(sums + c * n, shape, shape.voxel(i), {0, 0, 1}, radius);
        };
        float f = mean(0), m = mean(1), covariance = mean(4) - f * m;
        float spread_f = fmaxf(mean(2) - f * f, 0.0f) + epsilon;
        float spread_m = fmaxf(mean(3) - m * m, 0.0f) + epsilon;
        float ratio = covariance / (spread_f * spread_m);
        float counts = weight ? weight[i] : 1.0f, share = counts * ratio;
        float residual = gain * fixed[i] + offset - warped[i];
        slope[i] = strength * counts * residual;
        total += share * covariance - 0.5f * slope[i] * residual;
        float a = 2 * per_voxel * share, b = -a * ratio * spread_f;
        store_vec(coefficients, n, i, {a, b, -a * f - b * m});
    }
    block_sum(total, totals + blockIdx.x);
}

KERNEL add_correlation_slope(const float* __restrict__ sums, const float* __restrict__ fixed,
                             const float* __restrict__ warped, Shape shape, int radius,
                             float* slope) {
    long long n = shape.size();
    FOR_EACH(i, n) {
        auto sum = [&](int c) {
            return sum_along(sums + c * n, shape, shape.voxel(i), {0, 0, 1}, radius);
        };
        slope[i] += sum(0) * fixed[i] + sum(1) * warped[i] + sum(2);
    }
}
