// A joint histogram for each tile of an image. Together they are too large for shared memory.
#include "cubic.cuh"

// The 2 x 4 cells that a sample touches.
struct Window {
    Span row, column;
    long long corner;

    __device__ Window(float fixed, float moving, int tile, int bins)
        : row(fminf(fmaxf(fixed, 0.0f), 1.0f) * (bins - 1), bins - 1),
          column(fminf(fmaxf(moving, 0.0f), 1.0f) * (bins - 3), bins - 3),
          corner(((long long)tile * bins + row.first + 1) * bins + column.first + 1) {}
};

KERNEL tiled_counts(const float* __restrict__ fixed, const float* __restrict__ moving,
                    const float* __restrict__ weight, const int* __restrict__ tiles,
                    long long count, int bins, double* counts) {
    FOR_EACH(i, count) {
        if (tiles[i] < 0 || weight[i] == 0) continue;
        Window w(fixed[i], moving[i], tiles[i], bins);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            double share = weight[i] * w.column.weight(k);
            atomicAdd(counts + w.corner + k, share * (1 - w.row.t));
            atomicAdd(counts + w.corner + bins + k, share * w.row.t);
        }
    }
}

// A block takes a tile at a time.
KERNEL tile_entropies(const double* __restrict__ counts, int tiles, int bins, double least,
                      float* logs, double* sums) {
    DYNAMIC_SHARED(double, margins);
    double terms[4] = {};
    long long cells = bins * bins;
    for (int tile = blockIdx.x; tile < tiles; tile += gridDim.x) {
        const double* own = counts + tile * cells;
        for (int line = threadIdx.x; line < 2 * bins; line += BLOCK) {
            const double* first = own + (line < bins ? line * bins : line - bins);
            double sum = 0;
            for (int k = 0; k < bins; ++k) sum += first[line < bins ? k : k * bins];
            margins[line] = sum;
        }
        __syncthreads();
        double in_tile = 1e-9;
        for (int row = 0; row < bins; ++row) in_tile += margins[row];
        for (int cell = threadIdx.x; cell < cells; cell += BLOCK) {
            double fixed = log((margins[cell / bins] + least) / in_tile);
            double moving = log((margins[bins + cell % bins] + least) / in_tile);
            double joint = log((own[cell] + least) / in_tile);
            logs[tile * cells + cell] = joint, logs[(tiles + tile) * cells + cell] = moving;
            terms[0] += own[cell], terms[1] -= own[cell] * fixed;
            terms[2] -= own[cell] * moving, terms[3] -= own[cell] * joint;
        }
        __syncthreads();
    }
#pragma unroll
    for (int term = 0; term < 4; ++term) block_sum(terms[term], sums + 4 * blockIdx.x + term);
}

KERNEL tiled_slope(const float* __restrict__ fixed, const float* __restrict__ moving,
                   const float* __restrict__ weight, const int* __restrict__ tiles,
                   long long count, int bins, const float* __restrict__ joint,
                   const float* __restrict__ marginal, float of_joint, float of_marginal,
                   float* out) {
    auto table = [&](long long cell) { return of_joint * joint[cell] + of_marginal * marginal[cell]; };
    FOR_EACH(i, count) {
        float value = 0;
        if (tiles[i] >= 0) {
            Window w(fixed[i], moving[i], tiles[i], bins);
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                float low = table(w.corner + k), high = table(w.corner + bins + k);
                value += w.column.slope(k) * (low + w.row.t * (high - low));
            }
        }
        out[i] = (bins - 3) * value * weight[i];
    }
}
