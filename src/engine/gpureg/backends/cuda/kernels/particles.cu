// Particles and lattices. A node holds a vector and one unused value; a particle touches
// 4 x 4 x 4 nodes with cubic B-spline weights.
#include "common.cuh"

// The side of the cube of nodes that a block keeps in shared memory.
constexpr int TILE = 12;

__device__ inline float spline(float offset) {
    float outer = fmaxf(2 - fabsf(offset), 0.0f), inner = fmaxf(1 - fabsf(offset), 0.0f);
    return (outer * outer * outer - 4 * inner * inner * inner) * (1.0f / 6);
}

__device__ inline float spline_slope(float offset) {
    float outer = fmaxf(2 - fabsf(offset), 0.0f), inner = fmaxf(1 - fabsf(offset), 0.0f);
    return (0.5f * outer * outer - 2 * inner * inner) * (offset < 0 ? 1 : -1);
}

// A position in node indices. It counts only if all of its nodes are on the lattice.
struct Particle {
    Vec at;

    __device__ bool fits(Shape shape) const {
        return at.z >= 1 && at.z < shape.depth - 2 && at.y >= 1 && at.y < shape.height - 2
            && at.x >= 1 && at.x < shape.width - 2;
    }

    __device__ Voxel first() const { return {(int)at.z - 1, (int)at.y - 1, (int)at.x - 1}; }

    __device__ Voxel node(int which) const {
        return {first().z + which / 16, first().y + which / 4 % 4, first().x + which % 4};
    }

    __device__ float weight(Voxel n) const {
        return spline(at.z - n.z) * spline(at.y - n.y) * spline(at.x - n.x);
    }
};

__device__ inline long long offset_of(Shape shape, Voxel n) { return 4LL * shape.at(n.z, n.y, n.x); }

__device__ inline void add_atomically(float* node, Vec v) {
    atomicAdd(node, v.z);
    atomicAdd(node + 1, v.y);
    atomicAdd(node + 2, v.x);
}

// A particle's cell is its first node. Those that do not fit sort after every cell.
KERNEL find_cells(const float* __restrict__ points, long long count, Matrix matrix, Shape shape,
                  long long* cells) {
    FOR_EACH(i, count) {
        Particle particle = {map_point(matrix, load_vec(points, count, i))};
        cells[i] = particle.fits(shape) ? offset_of(shape, particle.first()) / 4 : shape.size();
    }
}

// The four cells of a row that reach a node are one segment of the sorted particles.
KERNEL sum_segments(const float* __restrict__ points, const float* __restrict__ vectors,
                    long long count, Matrix matrix, Shape shape,
                    const long long* __restrict__ order, const long long* __restrict__ starts,
                    float* lattice) {
    FOR_EACH(n, shape.size()) {
        Voxel node = shape.voxel(n);
        Vec sum = {0, 0, 0};
        for (int z = max(node.z - 3, 0); z <= node.z; ++z) {
            for (int y = max(node.y - 3, 0); y <= node.y; ++y) {
                long long end = starts[shape.at(z, y, node.x) + 1];
                for (long long k = starts[shape.at(z, y, node.x - 3)]; k < end; ++k) {
                    Particle particle = {map_point(matrix, load_vec(points, count, order[k]))};
                    sum = sum + load_vec(vectors, count, order[k]) * particle.weight(node);
                }
            }
        }
        lattice[4 * n] += sum.z, lattice[4 * n + 1] += sum.y, lattice[4 * n + 2] += sum.x;
    }
}

// Two's complement lets unsigned atomics add signed numbers.
__device__ inline void add_rounded(unsigned long long* sum, double value) {
    atomicAdd(sum, (unsigned long long)llrint(value));
}

// The power of two that fits sums of up to `most` into 62 bits.
__device__ inline double fixed_point_scale(double most) {
    int exponent;
    frexp(most, &exponent);
    return ldexp(1.0, 62 - exponent);
}

KERNEL splat_fixed_point(const float* __restrict__ points, const float* __restrict__ vectors,
                         long long count, Matrix matrix, Shape shape, const double* most,
                         unsigned long long* sums) {
    double scale = fixed_point_scale(*most);
    FOR_EACH(i, count) {
        Particle particle = {map_point(matrix, load_vec(points, count, i))};
        if (!particle.fits(shape)) continue;
        Vec vector = load_vec(vectors, count, i);
        for (int which = 0; which < 64; ++which) {
            Vec share = vector * particle.weight(particle.node(which));
            unsigned long long* node = sums + offset_of(shape, particle.node(which));
            add_rounded(node, scale * share.z);
            add_rounded(node + 1, scale * share.y);
            add_rounded(node + 2, scale * share.x);
        }
    }
}

KERNEL add_fixed_point(const unsigned long long* __restrict__ sums, long long count,
                       const double* most, float* lattice) {
    double unit = 1 / fixed_point_scale(*most);
    FOR_EACH(i, count) lattice[i] += (float)(unit * (long long)sums[i]);
}

// A block's particles gather in a tile round the middle one. Strays go straight to the lattice.
KERNEL splat_shared(const float* __restrict__ points, const float* __restrict__ vectors,
                    long long count, Matrix matrix, Shape shape, float* lattice) {
    __shared__ float tile[3 * TILE * TILE * TILE];
    const Shape tile_shape = {TILE, TILE, TILE};
    for (int k = threadIdx.x; k < 3 * TILE * TILE * TILE; k += BLOCK) tile[k] = 0;
    for (long long start = (long long)blockIdx.x * BLOCK; start < count;
         start += (long long)gridDim.x * BLOCK) {
        long long i = start + threadIdx.x, middle = min(start + BLOCK / 2, count - 1);
        Particle anchor = {map_point(matrix, load_vec(points, count, middle))};
        Voxel corner = anchor.fits(shape) ? anchor.first() : Voxel{0, 0, 0};
        corner = {corner.z - TILE / 2 + 2, corner.y - TILE / 2 + 2, corner.x - TILE / 2 + 2};
        __syncthreads();
        Particle particle = {map_point(matrix, load_vec(points, count, min(i, count - 1)))};
        if (i < count && particle.fits(shape)) {
            Vec vector = load_vec(vectors, count, i);
            for (int which = 0; which < 64; ++which) {
                Voxel node = particle.node(which);
                Voxel local = {node.z - corner.z, node.y - corner.y, node.x - corner.x};
                Vec share = vector * particle.weight(node);
                if (tile_shape.contains(to_vec(local))) {
                    add_atomically(tile + 3 * tile_shape.at(local.z, local.y, local.x), share);
                } else {
                    add_atomically(lattice + offset_of(shape, node), share);
                }
            }
        }
        __syncthreads();
        for (int k = threadIdx.x; k < 3 * TILE * TILE * TILE; k += BLOCK) {
            if (tile[k] == 0) continue;
            Voxel local = tile_shape.voxel(k / 3);
            Voxel node = {corner.z + local.z, corner.y + local.y, corner.x + local.x};
            atomicAdd(lattice + offset_of(shape, node) + k % 3, tile[k]);
            tile[k] = 0;
        }
    }
}

KERNEL interpolate_lattice(const float* __restrict__ points, const float* __restrict__ vectors,
                           long long count, Matrix matrix, Shape shape,
                           const float* __restrict__ lattice, float* values, float* slopes) {
    FOR_EACH(i, count) {
        Particle particle = {map_point(matrix, load_vec(points, count, i))};
        Vec vector = load_vec(vectors, count, i), value = {0, 0, 0}, slope = {0, 0, 0};
        for (int which = 0; which < 64 && particle.fits(shape); ++which) {
            const float* at = lattice + offset_of(shape, particle.node(which));
            Vec node = {at[0], at[1], at[2]}, gap = particle.at - to_vec(particle.node(which));
            Vec w = {spline(gap.z), spline(gap.y), spline(gap.x)};
            Vec d = {spline_slope(gap.z), spline_slope(gap.y), spline_slope(gap.x)};
            value = value + node * (w.z * w.y * w.x);
            slope = slope + d * Vec{w.y * w.x, w.z * w.x, w.z * w.y} * dot(node, vector);
        }
        const auto& m = matrix.m;
        store_vec(values, count, i, value);
        store_vec(slopes, count, i,
                  Vec{m[0][0], m[0][1], m[0][2]} * slope.z + Vec{m[1][0], m[1][1], m[1][2]} * slope.y
                      + Vec{m[2][0], m[2][1], m[2][2]} * slope.x);
    }
}

KERNEL filter_lattice(const float* __restrict__ source, Shape shape, int axis,
                      const float* __restrict__ taps, int tap_count, float* out) {
    int length = axis == 0 ? shape.depth : axis == 1 ? shape.height : shape.width;
    long long stride = 4LL * (axis == 0 ? shape.height : 1) * (axis < 2 ? shape.width : 1);
    FOR_EACH(i, 4 * shape.size()) {
        Voxel node = shape.voxel(i / 4);
        int here = axis == 0 ? node.z : axis == 1 ? node.y : node.x;
        float sum = 0;
        for (int k = max(1 - tap_count, -here); k < min(tap_count, length - here); ++k) {
            sum += taps[max(k, -k)] * source[i + k * stride];
        }
        out[i] = sum;
    }
}

KERNEL lattice_product(const float* __restrict__ a, const float* __restrict__ b, long long count,
                       double* sums) {
    double sum = 0;
    FOR_EACH(i, count) sum += a[i] * b[i];
    block_sum(sum, sums + blockIdx.x);
}
