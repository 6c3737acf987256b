// The directions of an image's edges, in a form that can be correlated at every shift by FFT.
#include "common.cuh"

KERNEL edge_tensors(const float* __restrict__ image, const float* __restrict__ weight, Shape shape,
                    float faint, int channels, float* out, double* sums) {
    long long n = shape.size();
    float weights = 0, squares = 0;
    FOR_EACH(i, n) {
        auto [z, y, x] = shape.voxel(i);
        float g[3], seen = 1;
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            int before = shape.at(z - (axis == 0), y - (axis == 1), x - (axis == 2));
            int after = shape.at(z + (axis == 0), y + (axis == 1), x + (axis == 2));
            g[axis] = 0.5f * (image[after] - image[before]);
            seen = fminf(seen, fminf(weight[before], weight[after]));
        }
        float a = g[0], b = g[1], c = g[2], square = a * a + b * b + c * c;
        float factor = seen * seen / (square + faint);
        weights += seen, squares += seen * square;
        out[i] = sqrtf(2.0f) * factor * b * c;
        out[n + i] = sqrtf(0.5f) * factor * (b * b - c * c);
        if (channels > 3) {
            out[2 * n + i] = sqrtf(2.0f) * factor * a * b;
            out[3 * n + i] = sqrtf(2.0f) * factor * a * c;
            out[4 * n + i] = rsqrtf(6.0f) * factor * (2 * a * a - b * b - c * c);
        }
        out[(channels - 1) * n + i] = factor * square * factor * square;
    }
    block_sum(weights, sums + 2 * blockIdx.x);
    block_sum(squares, sums + 2 * blockIdx.x + 1);
}
