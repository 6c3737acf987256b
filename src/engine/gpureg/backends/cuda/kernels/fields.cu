// The steps of a greedy flow, on displacement fields in voxels.
#include "trilinear.cuh"

KERNEL image_force(const float* __restrict__ image, const float* __restrict__ slope, Shape shape,
                   Vec scales, float* out) {
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        Vec difference = {image[shape.at(z + 1, y, x)] - image[shape.at(z - 1, y, x)],
                          image[shape.at(z, y + 1, x)] - image[shape.at(z, y - 1, x)],
                          image[shape.at(z, y, x + 1)] - image[shape.at(z, y, x - 1)]};
        store_vec(out, shape.size(), i, difference * scales * (0.5f * slope[i]));
    }
}

KERNEL adapt_step(float* force, float* velocity, float* power, long long count, Vec lengths,
                  float momentum, float decay, float velocity_gain, float power_gain, float faint,
                  float step) {
    FOR_EACH(i, count) {
        Vec push = load_vec(force, count, i), old = load_vec(velocity, count, i);
        bool onward = dot(push * lengths, old * lengths) > 0;
        Vec mean = old * (onward ? momentum : 0.0f) + push * (1 - momentum);
        store_vec(velocity, count, i, mean);
        power[i] = decay * power[i] + (1 - decay) * dot(push * lengths, push * lengths);
        float size = fmaxf(sqrtf(power[i] * power_gain), length(mean * lengths) * velocity_gain);
        store_vec(force, count, i, mean * (step * velocity_gain / (size + faint)));
    }
}

KERNEL compose(const float* __restrict__ field, const float* update, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        Vec shift = load_vec(update, shape.size(), i);
        Cell cell(shape, to_vec(shape.voxel(i)) + shift);
        store_vec(out, shape.size(), i, shift + cell.vector(field, shape.size()));
    }
}

__device__ inline Vec vector_at(const float* field, Shape shape, int z, int y, int x) {
    return load_vec(field, shape.size(), shape.at(z, y, x));
}

__device__ inline bool is_folded(const float* field, Shape shape, long long i, float least) {
    auto [z, y, x] = shape.voxel(i);
    Vec here = load_vec(field, shape.size(), i);
    bool folded = false;
#pragma unroll
    for (int corner = 0; corner < 8; ++corner) {
        int dz = corner & 4 ? 1 : -1, dy = corner & 2 ? 1 : -1, dx = corner & 1 ? 1 : -1;
        Vec a = (vector_at(field, shape, z + dz, y, x) - here) * dz + Vec{1, 0, 0};
        Vec b = (vector_at(field, shape, z, y + dy, x) - here) * dy + Vec{0, 1, 0};
        Vec c = (vector_at(field, shape, z, y, x + dx) - here) * dx + Vec{0, 0, 1};
        folded |= dot(a, cross(b, c)) < least;
    }
    return folded;
}

KERNEL find_folds(const float* __restrict__ field, Shape shape, float least, float* marks,
                  double* counts) {
    int count = 0;
    FOR_EACH(i, shape.size()) count += marks[i] = is_folded(field, shape, i, least);
    block_sum(count, counts + blockIdx.x);
}

// A voxel (`which` = 6) or one of its six neighbours.
__device__ inline int neighbour(Shape shape, int voxel, int which) {
    auto [z, y, x] = shape.voxel(voxel);
    int axis = which / 2, step = 2 * (which % 2) - 1;
    return shape.at(z + step * (axis == 0), y + step * (axis == 1), x + step * (axis == 2));
}

__device__ inline Vec mean_round(const float* field, Shape shape, int voxel) {
    auto [z, y, x] = shape.voxel(voxel);
    Vec sum = {0, 0, 0};
    for (int k = 0; k < 27; ++k) {
        sum = sum + vector_at(field, shape, z + k / 9 - 1, y + k / 3 % 3 - 1, x + k % 3 - 1);
    }
    return sum * (1.0f / 27);
}

// Where a block of `list_folds` keeps its fold number `k`: in the place of its own item number `k`.
__device__ inline long long place_in_list(int block, int blocks, int k) {
    return ((long long)(k / BLOCK) * blocks + block) * BLOCK + k % BLOCK;
}

// Each block keeps a list of its own, so no counter has to be cleared beforehand.
KERNEL list_folds(const float* __restrict__ field, Shape shape, float least, int* stamps,
                  int* listed, int* counts) {
    __shared__ int count;
    if (threadIdx.x == 0) count = 0;
    __syncthreads();
    FOR_EACH(i, shape.size()) {
        stamps[i] = 0;
        if (is_folded(field, shape, i, least)) {
            listed[place_in_list(blockIdx.x, gridDim.x, atomicAdd(&count, 1))] = (int)i;
        }
    }
    __syncthreads();
    if (threadIdx.x == 0) counts[blockIdx.x] = count;
}

// One block runs round after round, while the folds number at most `most`. `outcome` takes how
// many folds and how many rounds are left.
KERNEL mend_folds(float* field, Shape shape, float least, int rounds, int* stamps,
                  const int* listed, const int* counts, int blocks, int most, int* lists,
                  float* means, double* outcome) {
    __shared__ int found;
    if (threadIdx.x == 0) found = 0;
    __syncthreads();
    FOR_EACH(block, blocks) {
        int first = atomicAdd(&found, counts[block]);
        for (int k = 0; k < counts[block] && first + k < most; ++k) {
            lists[first + k] = listed[place_in_list(block, blocks, k)];
        }
    }
    __syncthreads();
    int count = found, round = 0;
    for (; round < rounds && 0 < count && count <= most; ++round) {
        int *folded = lists + round % 2 * most, *next = lists + (round + 1) % 2 * most;
        FOR_EACH(i, 7 * count) {
            int voxel = neighbour(shape, folded[i / 7], i % 7);
            store_vec(means, 7 * most, i, mean_round(field, shape, voxel));
        }
        __syncthreads();
        if (threadIdx.x == 0) found = 0;
        // Threads that meet at a voxel write the same value.
        FOR_EACH(i, 7 * count) {
            int voxel = neighbour(shape, folded[i / 7], i % 7);
            store_vec(field, shape.size(), voxel, load_vec(means, 7 * most, i));
        }
        __syncthreads();
        // Jacobians have changed up to two steps away. The first thread to stamp a voxel tests it.
        FOR_EACH(i, 49 * count) {
            int voxel = neighbour(shape, neighbour(shape, folded[i / 49], i % 7), i / 7 % 7);
            if (atomicMax(stamps + voxel, round + 1) > round) continue;
            if (!is_folded(field, shape, voxel, least)) continue;
            int place = atomicAdd(&found, 1);
            if (place < most) next[place] = voxel;
        }
        __syncthreads();
        count = found;
    }
    if (threadIdx.x == 0) outcome[0] = count, outcome[1] = rounds - round;
}

// One round on the whole card, for when the folds are many.
KERNEL relax_folds(const float* __restrict__ field, Shape shape, float least, float* out) {
    FOR_EACH(i, shape.size()) {
        bool near = false;
        for (int which = 0; which < 7 && !near; ++which) {
            near = is_folded(field, shape, neighbour(shape, i, which), least);
        }
        Vec value = near ? mean_round(field, shape, i) : load_vec(field, shape.size(), i);
        store_vec(out, shape.size(), i, value);
    }
}

__device__ inline int span(int i, int length) { return min(i + 1, length - 1) - max(i - 1, 0); }

KERNEL determinants(const float* __restrict__ positions, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        Vec a = vector_at(positions, shape, z + 1, y, x) - vector_at(positions, shape, z - 1, y, x);
        Vec b = vector_at(positions, shape, z, y + 1, x) - vector_at(positions, shape, z, y - 1, x);
        Vec c = vector_at(positions, shape, z, y, x + 1) - vector_at(positions, shape, z, y, x - 1);
        out[i] = dot(a, cross(b, c))
            / (span(z, shape.depth) * span(y, shape.height) * span(x, shape.width));
    }
}
