// Trilinear interpolation. Texture units are not used: their weights have only 8 bits.
#include "common.cuh"

__device__ inline float mix(float a, float b, float fraction) { return a + (b - a) * fraction; }

// The eight voxels round a position. Beyond an edge, the edge repeats.
struct Cell {
    int corner, plane, row, column;
    Vec fraction, varies;

    __device__ Cell(Shape shape, Vec p) {
        int z = split(p.z, shape.depth, fraction.z, varies.z);
        int y = split(p.y, shape.height, fraction.y, varies.y);
        int x = split(p.x, shape.width, fraction.x, varies.x);
        corner = (z * shape.height + y) * shape.width + x;
        plane = shape.depth > 1 ? shape.height * shape.width : 0;
        row = shape.height > 1 ? shape.width : 0;
        column = shape.width > 1 ? 1 : 0;
    }

    __device__ static int split(float position, int length, float& fraction, float& varies) {
        varies = position >= 0 && position < length - 1;
        position = fminf(fmaxf(position, 0.0f), length - 1.0f);
        int cell = min((int)position, max(length - 2, 0));
        fraction = position - cell;
        return cell;
    }

    __device__ float value(const float* image, Vec& gradient) const {
        const float *a = image + corner, *b = a + row, *c = a + plane, *d = c + row;
        float on_a = mix(a[0], a[column], fraction.x), on_b = mix(b[0], b[column], fraction.x);
        float on_c = mix(c[0], c[column], fraction.x), on_d = mix(d[0], d[column], fraction.x);
        float near = mix(on_a, on_b, fraction.y), far = mix(on_c, on_d, fraction.y);
        float along_x = mix(mix(a[column] - a[0], b[column] - b[0], fraction.y),
                            mix(c[column] - c[0], d[column] - d[0], fraction.y), fraction.z);
        gradient = Vec{far - near, mix(on_b - on_a, on_d - on_c, fraction.z), along_x} * varies;
        return mix(near, far, fraction.z);
    }

    __device__ float value(const float* image) const {
        Vec unused;
        return value(image, unused);
    }

    __device__ Vec vector(const float* field, long long count) const {
        return {value(field), value(field + count), value(field + 2 * count)};
    }
};

__device__ inline bool is_within(Vec p, Vec low, Vec high) {
    return low.z <= p.z && p.z < high.z && low.y <= p.y && p.y < high.y && low.x <= p.x
        && p.x < high.x;
}
