// The 4 x 4 x 4 nodes of a cubic B-spline that count at a position.
#include "common.cuh"

// One axis of them. Beyond an end, the position is held where the spline has become constant.
struct Span {
    int first;
    float t;

    __device__ Span(float position, int length) {
        position = fminf(fmaxf(position, -1.0f), (float)length);
        first = min((int)floorf(position), length - 1) - 1;
        t = position - (first + 1);
    }

    __device__ float weight(int k) const {
        float u = k < 2 ? t : 1 - t, v = 1 - u;
        return k == 0 || k == 3 ? v * v * v / 6 : 2.0f / 3 - 0.5f * u * u * (1 + v);
    }

    __device__ float slope(int k) const {
        float u = k < 2 ? t : 1 - t, v = 1 - u;
        return (k < 2 ? 1 : -1) * (k == 0 || k == 3 ? -0.5f * v * v : u * (1.5f * u - 2));
    }
};

struct Stencil {
    Span z, y, x;
    bool is_flat;

    __device__ Stencil(Shape shape, Vec p)
        : z(p.z, shape.depth), y(p.y, shape.height), x(p.x, shape.width),
          is_flat(shape.depth == 1) {}

    // Calls `visit(node, weight, gradient of the weight)`; a node may lie beyond the edge.
    template <class Visit> __device__ void each(Visit visit) const {
#pragma unroll 1
        for (int i = 0; i < (is_flat ? 1 : 4); ++i) {
            float wz = is_flat ? 1 : z.weight(i), dz = is_flat ? 0 : z.slope(i);
#pragma unroll 1
            for (int j = 0; j < 4; ++j) {
                float wy = y.weight(j), dy = y.slope(j);
#pragma unroll
                for (int k = 0; k < 4; ++k) {
                    float wx = x.weight(k);
                    visit(Voxel{z.first + i, y.first + j, x.first + k}, wz * wy * wx,
                          Vec{dz * wy * wx, wz * dy * wx, wz * wy * x.slope(k)});
                }
            }
        }
    }
};

__device__ inline void add_vec(float* planes, long long count, long long i, Vec v) {
    atomicAdd(planes + i, v.z);
    atomicAdd(planes + count + i, v.y);
    atomicAdd(planes + 2 * count + i, v.x);
}
