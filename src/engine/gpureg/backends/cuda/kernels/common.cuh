// Types and helpers for every kernel. NVRTC has no C headers, so nothing is included.

constexpr int BLOCK = 256;

#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK)

// Each thread takes every item `i` that is a whole grid of threads apart.
#define FOR_EACH(i, count)                                                         \
    for (long long i = (long long)blockIdx.x * BLOCK + threadIdx.x; i < (count);   \
         i += (long long)gridDim.x * BLOCK)

// The block's share of memory that the launch asked for.
#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(type, name) extern __shared__ type name[]
#endif

// Components follow the array's axes: z is the slowest.
struct Vec { float z, y, x; };
struct Voxel { int z, y, x; };
struct Matrix { float m[3][4]; };

__device__ inline int clamp_index(int i, int length) { return min(max(i, 0), length - 1); }

struct Shape {
    int depth, height, width;

    __device__ long long size() const { return (long long)depth * height * width; }

    // One image has under 2^31 voxels, and 32-bit division is much the faster.
    __device__ Voxel voxel(long long index) const {
        int i = (int)index, row = i / width;
        return {row / height, row % height, i % width};
    }

    // The flat index of a voxel; beyond an edge, the edge repeats.
    __device__ int at(int z, int y, int x) const {
        return (clamp_index(z, depth) * height + clamp_index(y, height)) * width
            + clamp_index(x, width);
    }

    __device__ bool contains(Vec p) const {
        return p.z >= -0.5f && p.z < depth - 0.5f && p.y >= -0.5f && p.y < height - 0.5f
            && p.x >= -0.5f && p.x < width - 0.5f;
    }
};

__device__ inline Vec to_vec(Voxel v) { return {(float)v.z, (float)v.y, (float)v.x}; }
__device__ inline Vec operator+(Vec a, Vec b) { return {a.z + b.z, a.y + b.y, a.x + b.x}; }
__device__ inline Vec operator-(Vec a, Vec b) { return {a.z - b.z, a.y - b.y, a.x - b.x}; }
__device__ inline Vec operator*(Vec a, Vec b) { return {a.z * b.z, a.y * b.y, a.x * b.x}; }
__device__ inline Vec operator*(Vec a, float s) { return {a.z * s, a.y * s, a.x * s}; }
__device__ inline float dot(Vec a, Vec b) { return a.z * b.z + a.y * b.y + a.x * b.x; }
__device__ inline float length(Vec a) { return sqrtf(dot(a, a)); }

__device__ inline Vec cross(Vec a, Vec b) {
    return {a.y * b.x - a.x * b.y, a.x * b.z - a.z * b.x, a.z * b.y - a.y * b.z};
}

__device__ inline Vec map_vector(const Matrix& a, Vec v) {
    return {a.m[0][0] * v.z + a.m[0][1] * v.y + a.m[0][2] * v.x,
            a.m[1][0] * v.z + a.m[1][1] * v.y + a.m[1][2] * v.x,
            a.m[2][0] * v.z + a.m[2][1] * v.y + a.m[2][2] * v.x};
}

__device__ inline Vec map_point(const Matrix& a, Vec p) {
    return map_vector(a, p) + Vec{a.m[0][3], a.m[1][3], a.m[2][3]};
}

// Fields and point sets keep their three components in planes of `count` values.
__device__ inline Vec load_vec(const float* planes, long long count, long long i) {
    return {planes[i], planes[count + i], planes[2 * count + i]};
}

__device__ inline void store_vec(float* planes, long long count, long long i, Vec v) {
    planes[i] = v.z;
    planes[count + i] = v.y;
    planes[2 * count + i] = v.x;
}

// Write the sum of every thread's `value` to `*out`. All threads of the block must call it.
__device__ inline void block_sum(double value, double* out) {
    __shared__ double partial[BLOCK];
    partial[threadIdx.x] = value;
    __syncthreads();
    for (int half = BLOCK / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) partial[threadIdx.x] += partial[threadIdx.x + half];
        __syncthreads();
    }
    if (threadIdx.x == 0) *out = partial[0];
}
