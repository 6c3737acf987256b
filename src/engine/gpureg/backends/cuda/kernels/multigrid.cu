// The parts of a multigrid solver for -div(k grad x) = source.
#include "staggered.cuh"
#include "trilinear.cuh"

constexpr int TAPS = 4;

__device__ inline void to_faces(const float* images, Shape shape, Vec scales, float* out) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        auto mean = [&](int axis) {
            const float* image = images + axis * star.count;
            return star.after[axis] == i ? 0.0f : 0.5f * (image[i] + image[star.after[axis]]);
        };
        store_vec(out, star.count, i, Vec{mean(0), mean(1), mean(2)} * scales);
    }
}

// An item is a pair of voxels along a row, of which one has the colour.
__device__ inline void relax(const float* k, const float* source, Shape shape, int colour,
                             float share, float* solution) {
    Shape pairs = {shape.depth, shape.height, (shape.width + 1) / 2};
    FOR_EACH(i, pairs.size()) {
        auto [z, y, pair] = pairs.voxel(i);
        int x = 2 * pair + (z + y + colour) % 2;
        if (x >= shape.width) continue;
        Star star(shape, shape.at(z, y, x));
        float weight = sum(star.faces_before(k) + load_vec(k, star.count, star.here));
        solution[star.here] += share * (source[star.here] + star.inflow(k, solution)) / weight;
    }
}

__device__ inline void residual(const float* k, const float* source, const float* solution,
                                Shape shape, float* out) {
    FOR_EACH(i, shape.size()) out[i] = source[i] + Star(shape, i).inflow(k, solution);
}

// `table` has the rows of the three axes' tables, one axis after another.
__device__ inline void coarsen(const float* fine, Shape source, const float* table, Shape target,
                               float* out) {
    FOR_EACH(i, target.size()) {
        auto [z, y, x] = target.voxel(i);
        const float* a = table + (TAPS + 1) * z;
        const float* b = table + (TAPS + 1) * (target.depth + y);
        const float* c = table + (TAPS + 1) * (target.depth + target.height + x);
        float gathered = 0;
        for (int tap = 0; tap < TAPS * TAPS * TAPS; ++tap) {
            int p = tap / (TAPS * TAPS), q = tap / TAPS % TAPS, r = tap % TAPS;
            float value = fine[source.at((int)a[0] + p, (int)b[0] + q, (int)c[0] + r)];
            gathered += a[p + 1] * b[q + 1] * c[r + 1] * value;
        }
        out[i] = gathered;
    }
}

KERNEL average_onto_faces(const float* __restrict__ images, Shape shape, Vec scales, float* out) {
    to_faces(images, shape, scales, out);
}

KERNEL relax_colour(const float* __restrict__ k, const float* __restrict__ source, Shape shape,
                    int colour, float share, float* solution) {
    relax(k, source, shape, colour, share, solution);
}

KERNEL poisson_residual(const float* __restrict__ k, const float* __restrict__ source,
                        const float* __restrict__ solution, Shape shape, float* out) {
    residual(k, source, solution, shape, out);
}

KERNEL full_weighting(const float* __restrict__ fine, Shape source, const float* __restrict__ table,
                      Shape target, float* out) {
    coarsen(fine, source, table, target, out);
}

// One of the small grids, which a single block takes all together. They follow each other in one
// array, nine images each. `table` restricts to the next.
struct Level {
    Shape shape;
    float* conductances;
    const float* table;

    __device__ float* coefficients() const { return conductances + 3 * shape.size(); }
    __device__ float* source() const { return conductances + 6 * shape.size(); }
    __device__ float* solution() const { return conductances + 7 * shape.size(); }
    __device__ float* scratch() const { return conductances + 8 * shape.size(); }

    __device__ Level coarser(int steps = 1) const {
        Level level = *this;
        for (int step = 0; step < steps; ++step) {
            Shape& s = level.shape;
            level.conductances += 9 * s.size();
            s = {(s.depth + 1) / 2, (s.height + 1) / 2, (s.width + 1) / 2};
            level.table += (TAPS + 1) * (s.depth + s.height + s.width);
        }
        return level;
    }

    // The next grid's voxels for each of this one's, along each axis.
    __device__ Vec ratios() const {
        Shape next = coarser().shape;
        return {(float)next.depth / shape.depth, (float)next.height / shape.height,
                (float)next.width / shape.width};
    }

    __device__ void smooth(int sweeps, float share) const {
        for (int pass = 0; pass < 2 * sweeps; ++pass) {
            __syncthreads();
            relax(conductances, source(), shape, pass % 2, share, solution());
        }
        __syncthreads();
    }
};

KERNEL build_levels(const float* coefficients, Vec scales, Shape shape, float* memory,
                    const float* tables, int count) {
    Level level = {shape, memory, tables};
    to_faces(coefficients, shape, scales, level.conductances);
    for (int index = 1; index < count; ++index) {
        Level next = level.coarser();
        for (int axis = 0; axis < 3; ++axis) {
            coarsen(coefficients + axis * level.shape.size(), level.shape, level.table, next.shape,
                    next.coefficients() + axis * next.shape.size());
        }
        __syncthreads();
        scales = scales * level.ratios() * level.ratios();
        level = next, coefficients = next.coefficients();
        to_faces(coefficients, level.shape, scales, level.conductances);
    }
}

KERNEL cycle_levels(Shape shape, float* memory, const float* tables, int count, int sweeps,
                    int coarsest_sweeps, float share, const float* source, float* solution) {
    const Level top = {shape, memory, tables};
    FOR_EACH(i, shape.size()) top.source()[i] = source[i], top.solution()[i] = solution[i];
    for (int index = 0; index < count - 1; ++index) {
        Level level = top.coarser(index), next = level.coarser();
        level.smooth(sweeps, share);
        residual(level.conductances, level.source(), level.solution(), level.shape, level.scratch());
        __syncthreads();
        coarsen(level.scratch(), level.shape, level.table, next.shape, next.source());
        FOR_EACH(i, next.shape.size()) next.solution()[i] = 0;
    }
    top.coarser(count - 1).smooth(2 * coarsest_sweeps, share);
    for (int index = count - 2; index >= 0; --index) {
        Level level = top.coarser(index), next = level.coarser();
        Vec ratios = level.ratios(), half = {0.5f, 0.5f, 0.5f};
        FOR_EACH(i, level.shape.size()) {
            Cell cell(next.shape, (to_vec(level.shape.voxel(i)) + half) * ratios - half);
            level.solution()[i] += cell.value(next.solution());
        }
        level.smooth(sweeps, share);
    }
    FOR_EACH(i, shape.size()) solution[i] = top.solution()[i];
}

KERNEL inner_product(const float* __restrict__ a, const float* __restrict__ b, long long count,
                     double* sums) {
    float products = 0;
    FOR_EACH(i, count) products += a[i] * b[i];
    block_sum(products, sums + blockIdx.x);
}

KERNEL sum_parts(const double* __restrict__ parts, int count, double* out) {
    double own = 0;
    FOR_EACH(i, count) own += parts[i];
    block_sum(own, out);
}

// Null pointers stand for a ratio of 1.
KERNEL add_ratio(float* out, float sign, const double* above, const double* below,
                 const float* __restrict__ other, long long count) {
    if (below && !(*below > 0)) return;
    float factor = below ? sign * (float)(*above / *below) : sign;
    FOR_EACH(i, count) out[i] += factor * other[i];
}
