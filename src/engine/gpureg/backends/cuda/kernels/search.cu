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

constexpr int MOST_BINS = 64;

// A block takes a region at a time. `sums` takes its counts times their scores, and its counts.
KERNEL score_pairs(const double* __restrict__ counts, Shape regions, int bins, float region_share,
                   float bin_share, float least, float step, float* scores, double* sums) {
    __shared__ float pooled[MOST_BINS * MOST_BINS], smooth[MOST_BINS * MOST_BINS];
    __shared__ float of_fixed[MOST_BINS], of_warped[MOST_BINS];
    auto tap = [](int offset, float share) { return offset ? share : 1 - 2 * share; };
    const Shape histogram = {1, bins, bins};
    int cells = bins * bins;
    double information = 0, counted = 0;
    for (int region = blockIdx.x; region < regions.size(); region += gridDim.x) {
        Voxel r = regions.voxel(region);
        for (int cell = threadIdx.x; cell < cells; cell += BLOCK) pooled[cell] = 0;
        for (int k = 0; k < 27; ++k) {
            int z = k / 9 - 1, y = k / 3 % 3 - 1, x = k % 3 - 1;
            float weight = tap(z, region_share) * tap(y, region_share) * tap(x, region_share);
            const double* near = counts + (long long)regions.at(r.z + z, r.y + y, r.x + x) * cells;
            for (int cell = threadIdx.x; cell < cells; cell += BLOCK) {
                pooled[cell] += weight * (float)near[cell];
            }
        }
        __syncthreads();
        for (int cell = threadIdx.x; cell < cells; cell += BLOCK) {
            float sum = 0;
            for (int k = 0; k < 9; ++k) {
                int y = k / 3 - 1, x = k % 3 - 1;
                float near = pooled[histogram.at(0, cell / bins + y, cell % bins + x)];
                sum += tap(y, bin_share) * tap(x, bin_share) * near;
            }
            smooth[cell] = sum;
        }
        __syncthreads();
        for (int bin = threadIdx.x; bin < bins; bin += BLOCK) {
            float row = 0, column = 0;
            for (int k = 0; k < bins; ++k) {
                row += smooth[bin * bins + k], column += smooth[k * bins + bin];
            }
            of_fixed[bin] = row, of_warped[bin] = column;
        }
        __syncthreads();
        float total = 0;
        for (int bin = 0; bin < bins; ++bin) total += of_fixed[bin];
        for (int cell = threadIdx.x; cell < cells; cell += BLOCK) {
            float by_chance = of_fixed[cell / bins] * of_warped[cell % bins] + 1e-9f;
            float score = logf(fmaxf(smooth[cell] * total / by_chance, least));
            scores[(long long)region * cells + cell] = step * rintf(score / step);
            information += smooth[cell] * score, counted += smooth[cell];
        }
    }
    block_sum(information, sums + 2 * blockIdx.x);
    block_sum(counted, sums + 2 * blockIdx.x + 1);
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

// The largest of every thread's `value`, for all of them. A kernel may call it once.
__device__ inline float block_max(float value) {
    __shared__ float largest[BLOCK];
    largest[threadIdx.x] = value;
    __syncthreads();
    for (int half = BLOCK / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) {
            largest[threadIdx.x] = fmaxf(largest[threadIdx.x], largest[threadIdx.x + half]);
        }
        __syncthreads();
    }
    return largest[0];
}

KERNEL longest_moves(const float* __restrict__ moves, long long count, float* of_blocks) {
    float longest = 0;
    FOR_EACH(i, count) longest = fmaxf(longest, length(load_vec(moves, count, i)));
    longest = block_max(longest);
    if (threadIdx.x == 0) of_blocks[blockIdx.x] = longest;
}

KERNEL rescale(const float* __restrict__ of_blocks, int blocks, float wanted, float* values,
               long long count) {
    float longest = 0;
    for (int k = threadIdx.x; k < blocks; k += BLOCK) longest = fmaxf(longest, of_blocks[k]);
    longest = block_max(longest);
    if (longest > 0) FOR_EACH(i, count) values[i] *= wanted / longest;
}
