// Getting an image's values ready, and comparing two images' contrasts.
#include "common.cuh"

KERNEL rescale(const float* __restrict__ source, long long first, long long step_z,
               long long step_y, long long step_x, float low, float high, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        float value = source[first + z * step_z + y * step_y + x * step_x];
        out[i] = (fminf(fmaxf(value, low), high) - low) / (high - low);
    }
}

KERNEL cover(Shape view, Matrix matrix, const float* __restrict__ weight, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        bool seen = view.contains(map_point(matrix, to_vec(shape.voxel(i))));
        out[i] = seen * (weight ? weight[i] : 1.0f);
    }
}

KERNEL fill_gaps(const float* __restrict__ sums, const float* __restrict__ weight, float enough,
                 long long count, float* out) {
    FOR_EACH(i, count) {
        float guessed = fmaxf(enough - weight[i], 0.0f);
        out[i] = (sums[i] + guessed * out[i]) / (weight[i] + guessed);
    }
}

__device__ inline Vec gradient_at(const float* image, Shape shape, Voxel v) {
    auto [z, y, x] = v;
    return Vec{image[shape.at(z + 1, y, x)] - image[shape.at(z - 1, y, x)],
               image[shape.at(z, y + 1, x)] - image[shape.at(z, y - 1, x)],
               image[shape.at(z, y, x + 1)] - image[shape.at(z, y, x - 1)]} * 0.5f;
}

KERNEL opposed_edges(const float* __restrict__ fixed, const float* __restrict__ warped,
                     const float* __restrict__ weight, Shape shape, float dark, float flat,
                     double* sums) {
    float edges = 0, squares = 0;
    FOR_EACH(i, shape.size()) {
        if (fminf(fixed[i], warped[i]) <= dark || (weight && weight[i] <= 0.5f)) continue;
        Vec a = gradient_at(fixed, shape, shape.voxel(i));
        Vec b = gradient_at(warped, shape, shape.voxel(i));
        float lengths = length(a) * length(b);
        if (lengths <= flat) continue;
        float cosine = fminf(dot(a, b), 0.0f) / lengths;
        edges += 1, squares += cosine * cosine;
    }
    block_sum(edges, sums + 2 * blockIdx.x);
    block_sum(squares, sums + 2 * blockIdx.x + 1);
}
