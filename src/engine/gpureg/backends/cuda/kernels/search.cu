// Finding, for each voxel, the neighbour that matches it best.
#include "common.cuh"

__device__ inline int nearest_bin(float value, int bins) {
    return (int)(fminf(fmaxf(value, 0.0f), 1.0f) * (bins - 1) + 0.5f);
}

// Each region is split between `shares` blocks, which count in shared memory.
KERNEL count_pairs(const float* __restrict__ fixed, const float* __restrict__ warped,
                   const float* __restrict__ weight, Shape shape, Shape regions, int side,
                   int shares, int bins, double* counts) {
    DYNAMIC_SHARED(float, cells);
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) cells[cell] = 0;
    __syncthreads();
    int region = blockIdx.x / shares;
    Voxel r = regions.voxel(region), first = {r.z * side, r.y * side, r.x * side};
    Shape box = {min(side, shape.depth - first.z), min(side, shape.height - first.y),
                 min(side, shape.width - first.x)};
    for (long long k = blockIdx.x % shares * BLOCK + threadIdx.x; k < box.size();
         k += shares * BLOCK) {
        Voxel v = box.voxel(k);
        int i = shape.at(first.z + v.z, first.y + v.y, first.x + v.x);
        int cell = nearest_bin(fixed[i], bins) * bins + nearest_bin(warped[i], bins);
        atomicAdd(cells + cell, weight ? weight[i] : 1.0f);
    }
    __syncthreads();
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) {
        if (cells[cell] != 0) atomicAdd(counts + region * bins * bins + cell, (double)cells[cell]);
    }
}

// The best score, the number of moves that have it, and their sum.
struct Leaders {
    float best, count;
    Vec moves;

    __device__ void consider(float score, Vec move) {
        if (score > best) best = score, count = 0, moves = {0, 0, 0};
        if (score == best) count += 1, moves = moves + move;
    }
};

__device__ inline Vec combined(Leaders ahead, Leaders behind, float staying, int weighted) {
    if (weighted) {
        return ahead.moves * (fminf(ahead.best - staying, 1.0f) / (2 * ahead.count))
            + behind.moves * (fminf(behind.best - staying, 1.0f) / (2 * behind.count));
    }
    float first = ahead.best >= behind.best, second = behind.best >= ahead.best;
    float gains = fmaxf(ahead.best, behind.best) > staying;
    return (ahead.moves * first + behind.moves * second)
        * (gains / (first * ahead.count + second * behind.count));
}

KERNEL best_moves(const float* __restrict__ fixed, const float* __restrict__ warped, Shape shape,
                  const float* __restrict__ table, Shape regions, int side, int bins,
                  int weighted, Vec lengths, float* out) {
    FOR_EACH(i, shape.size()) {
        Voxel v = shape.voxel(i);
        const float* scores = table + regions.at(v.z / side, v.y / side, v.x / side) * bins * bins;
        int row = nearest_bin(fixed[i], bins), column = nearest_bin(warped[i], bins);
        float staying = scores[row * bins + column];
        Leaders ahead = {staying, 1, {0, 0, 0}}, behind = ahead;
        for (int z = max(v.z - 1, 0); z < min(v.z + 2, shape.depth); ++z) {
            for (int y = max(v.y - 1, 0); y < min(v.y + 2, shape.height); ++y) {
                for (int x = max(v.x - 1, 0); x < min(v.x + 2, shape.width); ++x) {
                    int near = (z * shape.height + y) * shape.width + x;
                    int near_row = nearest_bin(fixed[near], bins);
                    int near_column = nearest_bin(warped[near], bins);
                    Vec move = to_vec({z - v.z, y - v.y, x - v.x});
                    ahead.consider(scores[row * bins + near_column], move);
                    behind.consider(scores[near_row * bins + column], move * -1.0f);
                }
            }
        }
        Vec move = combined(ahead, behind, staying, weighted);
        store_vec(out, shape.size(), i, move * (1 / fmaxf(length(move * lengths), 1.0f)));
    }
}

// Each thread writes the longest of its own moves.
KERNEL longest_move(const float* __restrict__ moves, long long count, float* longest) {
    float own = 0;
    FOR_EACH(i, count) own = fmaxf(own, length(load_vec(moves, count, i)));
    longest[blockIdx.x * BLOCK + threadIdx.x] = own;
}
