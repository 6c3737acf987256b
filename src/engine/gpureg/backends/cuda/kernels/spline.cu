// A cubic B-spline displacement at scattered points.
#include "cubic.cuh"
#include "trilinear.cuh"

KERNEL spline_displace(const float* __restrict__ coefficients, Shape shape, Matrix to_lattice,
                       Vec low, Vec high, long long count, float* points) {
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i), position = map_point(to_lattice, point);
        if (!is_within(position, low, high)) continue;
        Vec shift = {0, 0, 0};
        Stencil(shape, position).each([&](Voxel n, float weight, Vec) {
            shift = shift + load_vec(coefficients, shape.size(), shape.at(n.z, n.y, n.x)) * weight;
        });
        store_vec(points, count, i, point + shift);
    }
}

// The step, in lattice indices, from `guess` towards the point that lands on `target`.
__device__ Vec spline_step(const float* coefficients, Shape shape, const Matrix& to_lattice,
                           Vec guess, Vec target, float& error) {
    Vec miss = target - guess, a = {1, 0, 0}, b = {0, 1, 0}, c = {0, 0, 1};
    Stencil(shape, guess).each([&](Voxel n, float weight, Vec slope) {
        Vec u = map_vector(to_lattice, load_vec(coefficients, shape.size(), shape.at(n.z, n.y, n.x)));
        miss = miss - u * weight;
        a = a + u * slope.z, b = b + u * slope.y, c = c + u * slope.x;
    });
    error = length(miss);
    float determinant = dot(a, cross(b, c));
    if (determinant <= 1e-4f) return miss;  // a fold
    Vec solved = {dot(miss, cross(b, c)), dot(miss, cross(c, a)), dot(miss, cross(a, b))};
    return solved * (1 / determinant);
}

KERNEL spline_undisplace(const float* __restrict__ coefficients, Shape shape, Matrix to_lattice,
                         Matrix to_world, Vec low, Vec high, int steps, float tolerance,
                         long long count, float* points) {
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i), target = map_point(to_lattice, point);
        Vec best = target, direction = {0, 0, 0};
        float least = 1e30f, damping = 1, error;
        for (int k = 0; k < steps && least >= tolerance; ++k) {
            Vec guess = best + direction * damping;
            Vec step = spline_step(coefficients, shape, to_lattice, guess, target, error);
            damping = fminf(damping * (error < least ? 2.5f : 0.4f), 1.0f);
            if (error < least) {
                best = guess, least = error;
                direction = step * fminf((error + 0.5f) / (length(step) + 1e-9f), 1.0f);
            }
        }
        if (is_within(best, low, high)) {
            store_vec(points, count, i, point + map_vector(to_world, best - target));
        }
    }
}

KERNEL spline_spread(const float* __restrict__ vectors, const float* __restrict__ weights,
                     const float* __restrict__ points, long long count, Matrix to_lattice,
                     Shape shape, float* out) {
    FOR_EACH(i, count) {
        if (weights[i] == 0) continue;
        Vec vector = load_vec(vectors, count, i) * weights[i];
        Vec position = map_point(to_lattice, load_vec(points, count, i));
        Stencil(shape, position).each([&](Voxel n, float weight, Vec) {
            add_vec(out, shape.size(), shape.at(n.z, n.y, n.x), vector * weight);
        });
    }
}
