// Separable work between a lattice of control points and a grid of voxels.
#include "cubic.cuh"

KERNEL apply_taps(const float* __restrict__ source, int length, const int* __restrict__ indices,
                  const float* __restrict__ weights, int taps, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        Voxel v = shape.voxel(i);
        const float* line = source + (long long)v.z * length * shape.width + v.x;
        float value = 0;
#pragma unroll 1
        for (int k = v.y * taps; k < (v.y + 1) * taps; ++k) {
            value += weights[k] * line[(long long)indices[k] * shape.width];
        }
        out[i] = value;
    }
}

KERNEL apply_in_planes(const float* __restrict__ source, Shape before,
                       const int* __restrict__ rows, const float* __restrict__ row_weights,
                       int row_taps, const int* __restrict__ columns,
                       const float* __restrict__ column_weights, int column_taps, Shape shape,
                       float* out) {
    FOR_EACH(i, shape.size()) {
        Voxel v = shape.voxel(i);
        float value = 0;
#pragma unroll 1
        for (int j = v.y * row_taps; j < (v.y + 1) * row_taps; ++j) {
            const float* line = source + before.at(v.z, rows[j], 0);
#pragma unroll 1
            for (int k = v.x * column_taps; k < (v.x + 1) * column_taps; ++k) {
                value += row_weights[j] * column_weights[k] * line[columns[k]];
            }
        }
        out[i] = value;
    }
}

__device__ inline Voxel voxel_of(const int* runs, int run_length, long long i) {
    const int* run = runs + 3 * (i / run_length);
    return {run[0], run[1], run[2] + (int)(i % run_length)};
}

KERNEL expand_runs(const float* __restrict__ planes, Shape shape, const int* __restrict__ indices,
                   const float* __restrict__ weights, int taps, const int* __restrict__ runs,
                   int run_length, Matrix affine, long long count, float* points) {
    FOR_EACH(i, count) {
        Voxel v = voxel_of(runs, run_length, i);
        Vec point = map_point(affine, to_vec(v));
#pragma unroll 1
        for (int k = v.z * taps; k < (v.z + 1) * taps; ++k) {
            point = point + load_vec(planes, shape.size(), shape.at(indices[k], v.y, v.x)) * weights[k];
        }
        store_vec(points, count, i, point);
    }
}

KERNEL gather_runs(const float* __restrict__ vectors, const float* __restrict__ strengths,
                   long long count, const int* __restrict__ indices,
                   const float* __restrict__ weights, int taps, const int* __restrict__ runs,
                   int run_length, Shape shape, float* planes) {
    FOR_EACH(i, count) {
        Voxel v = voxel_of(runs, run_length, i);
        if (v.x >= shape.width || strengths[i] == 0) continue;
        Vec vector = load_vec(vectors, count, i) * strengths[i];
#pragma unroll 1
        for (int k = v.z * taps; k < (v.z + 1) * taps; ++k) {
            add_vec(planes, shape.size(), shape.at(indices[k], v.y, v.x), vector * weights[k]);
        }
    }
}

// The orders on the three axes add up to 2, and mixed derivatives count twice.
KERNEL bend(const float* __restrict__ coefficients, Shape shape, const float* __restrict__ bands,
            int longest, float* out, double* energies) {
    double energy = 0;
    // One entry of an axis's three Gram matrices; `z`, `y` and `x` stand for orders 0, 1 and 2.
    auto entry = [&](int axis, int k, int node) {
        return load_vec(bands + 15 * axis * longest, 5 * longest, k * longest + node);
    };
    FOR_EACH(n, shape.size()) {
        Voxel v = shape.voxel(n);
        Vec sum = {0, 0, 0};
#pragma unroll 1
        for (int row = 0; row < 25; ++row) {
            int i = row / 5, j = row % 5;
            Vec a = entry(0, i, v.z), b = entry(1, j, v.y);
            Vec terms = {a.x * b.z + 2 * a.y * b.y + a.z * b.x, 2 * (a.y * b.z + a.z * b.y), a.z * b.z};
#pragma unroll 1
            for (int k = 0; k < 5; ++k) {
                int node = shape.at(v.z + i - 2, v.y + j - 2, v.x + k - 2);
                sum = sum + load_vec(coefficients, shape.size(), node) * dot(terms, entry(2, k, v.x));
            }
        }
        store_vec(out, shape.size(), n, sum);
        energy += dot(sum, load_vec(coefficients, shape.size(), n));
    }
    block_sum(energy, energies + blockIdx.x);
}
