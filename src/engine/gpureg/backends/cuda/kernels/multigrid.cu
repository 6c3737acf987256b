// The parts of a multigrid solver for -div(k grad x) = source.
#include "staggered.cuh"

constexpr int TAPS = 4;

// An item is a pair of voxels along a row, of which one has the colour.
KERNEL relax_colour(const float* __restrict__ k, const float* __restrict__ source, Shape shape,
                    int colour, float share, float* solution) {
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

KERNEL poisson_residual(const float* __restrict__ k, const float* __restrict__ source,
                        const float* __restrict__ solution, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) out[i] = source[i] + Star(shape, i).inflow(k, solution);
}

// `table` has the rows of the three axes' tables, one axis after another.
KERNEL full_weighting(const float* __restrict__ fine, Shape source, const float* __restrict__ table,
                      Shape target, float* out) {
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

KERNEL inner_product(const float* __restrict__ a, const float* __restrict__ b, long long count,
                     double* sums) {
    float products = 0;
    FOR_EACH(i, count) products += a[i] * b[i];
    block_sum(products, sums + blockIdx.x);
}

KERNEL combine(float keep, float* out, float add, const float* __restrict__ other,
               long long count) {
    FOR_EACH(i, count) out[i] = keep * out[i] + add * other[i];
}
