// Moving sets of points, in place.
#include "trilinear.cuh"

KERNEL fill_grid(Matrix matrix, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        store_vec(out, shape.size(), i, map_point(matrix, to_vec(shape.voxel(i))));
    }
}

KERNEL transform(Matrix matrix, long long count, float* points) {
    FOR_EACH(i, count) store_vec(points, count, i, map_point(matrix, load_vec(points, count, i)));
}

KERNEL displace(const float* __restrict__ field, Shape shape, Matrix to_voxels, Matrix to_world,
                int extend, long long count, float* points) {
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i), position = map_point(to_voxels, point);
        if (!extend && !shape.contains(position)) continue;
        Vec shift = Cell(shape, position).vector(field, shape.size());
        store_vec(points, count, i, point + map_vector(to_world, shift));
    }
}

// The step from `guess` towards the point that lands on `target`; `miss` is how far off it is.
__device__ Vec newton_step(const float* field, Shape shape, Vec guess, Vec target, Vec& miss) {
    Cell cell(shape, guess);
    Vec a, b, c;
    Vec shift = {cell.value(field, a), cell.value(field + shape.size(), b),
                 cell.value(field + 2 * shape.size(), c)};
    a.z += 1, b.y += 1, c.x += 1;
    miss = target - guess - shift;
    float determinant = dot(a, cross(b, c));
    // In a fold Newton's direction means nothing: walk along the miss.
    if (determinant <= 1e-4f) return miss;
    return (cross(b, c) * miss.z + cross(c, a) * miss.y + cross(a, b) * miss.x) * (1 / determinant);
}

KERNEL undisplace(const float* __restrict__ field, Shape shape, Matrix to_voxels, Matrix to_world,
                  int extend, int steps, float tolerance, long long count, float* points) {
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i), target = map_point(to_voxels, point);
        Vec best = target, guess = target, direction = {0, 0, 0};
        float least = 1e30f, damping = 1;
        for (int k = 0; k < steps && least > tolerance; ++k) {
            Vec miss, step = newton_step(field, shape, guess, target, miss);
            bool better = length(miss) < least;
            if (better) {
                best = guess;
                least = length(miss);
                direction = step * fminf((2 * least + 1) / (length(step) + 1e-9f), 1.0f);
            }
            damping = fminf(damping * (better ? 2.5f : 0.4f), 1.0f);
            guess = best + direction * damping;
        }
        if (extend || shape.contains(best) || shape.contains(target)) {
            store_vec(points, count, i, point + map_vector(to_world, best - target));
        }
    }
}

KERNEL moments(const float* __restrict__ vectors, const float* __restrict__ weights,
               const float* __restrict__ points, long long count, double* sums) {
    for (int row = 0; row < 3; ++row) {
        Vec linear = {0, 0, 0};
        float constant = 0;
        FOR_EACH(i, count) {
            float term = vectors[row * count + i] * weights[i];
            linear = linear + load_vec(points, count, i) * term;
            constant += term;
        }
        double* out = sums + 12 * blockIdx.x + 4 * row;
        block_sum(linear.z, out);
        block_sum(linear.y, out + 1);
        block_sum(linear.x, out + 2);
        block_sum(constant, out + 3);
    }
}
