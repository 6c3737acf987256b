// Reading images between their voxels.
#include "trilinear.cuh"

// A null `field` is no displacement.
KERNEL warp(const float* __restrict__ image, Shape source, Matrix matrix,
            const float* __restrict__ field, Shape target, float* out) {
    FOR_EACH(i, target.size()) {
        Vec position = to_vec(target.voxel(i));
        if (field) position = position + load_vec(field, target.size(), i);
        out[i] = Cell(source, map_point(matrix, position)).value(image);
    }
}

KERNEL sample(const float* __restrict__ image, Shape shape, Matrix matrix,
              const float* __restrict__ points, long long count, float fill, float* out) {
    FOR_EACH(i, count) {
        Vec position = map_point(matrix, load_vec(points, count, i));
        out[i] = shape.contains(position) ? Cell(shape, position).value(image) : fill;
    }
}

KERNEL sample_with_gradient(const float* __restrict__ image, const float* __restrict__ mask,
                            Shape shape, Matrix matrix, Vec low, Vec high,
                            const float* __restrict__ points, long long count, float* values,
                            float* gradients, float* inside) {
    FOR_EACH(i, count) {
        Vec p = map_point(matrix, load_vec(points, count, i)), gradient;
        Cell cell(shape, p);
        values[i] = cell.value(image, gradient);
        store_vec(gradients, count, i, gradient);
        inside[i] = is_within(p, low, high) * (mask ? cell.value(mask) : 1.0f);
    }
}

KERNEL nearest(Shape shape, Matrix matrix, const float* __restrict__ points, long long count,
               long long* out) {
    FOR_EACH(i, count) {
        Vec p = map_point(matrix, load_vec(points, count, i)), q = p + Vec{0.5f, 0.5f, 0.5f};
        out[i] = shape.contains(p) ? shape.at((int)q.z, (int)q.y, (int)q.x) : -1;
    }
}
