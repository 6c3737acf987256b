// Reading images by cubic B-spline interpolation, mirrored at their edges.
#include "cubic.cuh"

// For an index within one period of the line.
__device__ inline int mirrored(int index, int length) {
    index = max(index, -index);
    index = min(index, 2 * length - 2 - index);
    return max(index, -index);
}

// Unser's causal and anticausal recursions along the middle axis, a thread for each line.
KERNEL prefilter(Shape shape, float pole, int horizon, float* image) {
    long long stride = shape.width;
    FOR_EACH(i, shape.depth * stride) {
        float* line = image + i / stride * shape.height * stride + i % stride;
        float value = 0, before = 0;
        for (int k = horizon; k >= 0; --k) {
            value = pole * value + 6 * line[mirrored(k % (2 * shape.height - 2), shape.height) * stride];
        }
        line[0] = value;
        for (int k = 1; k < shape.height; ++k) {
            before = value;
            line[k * stride] = value = 6 * line[k * stride] + pole * value;
        }
        line[(shape.height - 1) * stride] = value = pole / (pole * pole - 1) * (value + pole * before);
        for (int k = shape.height - 2; k >= 0; --k) {
            line[k * stride] = value = pole * (value - line[k * stride]);
        }
    }
}

KERNEL sample_cubic(const float* __restrict__ spline, Shape shape, Matrix matrix,
                    const float* __restrict__ points, long long count, float fill, float* out) {
    FOR_EACH(i, count) {
        Vec position = map_point(matrix, load_vec(points, count, i));
        float value = fill;
        if (shape.contains(position)) {
            value = 0;
            Stencil(shape, position).each([&](Voxel n, float weight, Vec) {
                int z = mirrored(n.z, shape.depth), y = mirrored(n.y, shape.height);
                value += weight * spline[shape.at(z, y, mirrored(n.x, shape.width))];
            });
        }
        out[i] = value;
    }
}
