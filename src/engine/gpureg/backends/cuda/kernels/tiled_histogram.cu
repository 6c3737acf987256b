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

KERNEL tiled_slope(const float* __restrict__ fixed, const float* __restrict__ moving,
                   const float* __restrict__ weight, const int* __restrict__ tiles,
                   long long count, int bins, const float* __restrict__ table, float* out) {
    FOR_EACH(i, count) {
        float value = 0;
        if (tiles[i] >= 0) {
            Window w(fixed[i], moving[i], tiles[i], bins);
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                float low = table[w.corner + k], high = table[w.corner + bins + k];
                value += w.column.slope(k) * (low + w.row.t * (high - low));
            }
        }
        out[i] = (bins - 3) * value * weight[i];
    }
}
