// Differences on the staggered grid, and symmetric matrices; see cpu/staggered.py.
#include "common.cuh"

// One voxel and its six neighbours. Beyond a wall, the neighbour is the voxel itself.
struct Star {
    long long count;
    int here, before[3], after[3];

    __device__ Star(Shape shape, long long i) : count(shape.size()), here((int)i) {
        auto [z, y, x] = shape.voxel(i);
        before[0] = shape.at(z - 1, y, x), after[0] = shape.at(z + 1, y, x);
        before[1] = shape.at(z, y - 1, x), after[1] = shape.at(z, y + 1, x);
        before[2] = shape.at(z, y, x - 1), after[2] = shape.at(z, y, x + 1);
    }

    __device__ Vec faces_before(const float* faces) const {
        return {before[0] == here ? 0 : faces[before[0]],
                before[1] == here ? 0 : faces[count + before[1]],
                before[2] == here ? 0 : faces[2 * count + before[2]]};
    }

    __device__ Vec rises(const float* image, const int (&to)[3]) const {
        return {image[to[0]] - image[here], image[to[1]] - image[here], image[to[2]] - image[here]};
    }

    __device__ float inflow(const float* k, const float* image) const {
        return dot(faces_before(k), rises(image, before))
            + dot(load_vec(k, count, here), rises(image, after));
    }

    __device__ float mirrored_difference(float low, float high, int axis) const {
        return 0.5f * ((after[axis] == here ? -high : high) - (before[axis] == here ? -low : low));
    }

    __device__ float even_slope(const float* images, int channel, int axis) const {
        const float* image = images + channel * count;
        return 0.5f * (image[after[axis]] - image[before[axis]]);
    }

    __device__ float odd_slope(const float* images, int channel, int axis) const {
        const float* image = images + channel * count;
        return mirrored_difference(image[before[axis]], image[after[axis]], axis);
    }

    __device__ float bend(const float* images, int channel, int axis) const {
        const float* image = images + channel * count;
        return image[before[axis]] + image[after[axis]] - 2 * image[here];
    }

    __device__ Vec stretches(const float* field) const {
        return {1 + odd_slope(field, 0, 0), 1 + odd_slope(field, 1, 1), 1 + odd_slope(field, 2, 2)};
    }

    __device__ Vec short_stretches(const float* faces) const {
        return load_vec(faces, count, here) - faces_before(faces) + Vec{1, 1, 1};
    }

    // The entries 12, 20 and 01 of the Jacobian matrix.
    __device__ Vec shears(const float* field) const {
        return {even_slope(field, 1, 2), even_slope(field, 2, 0), even_slope(field, 0, 1)};
    }

    // The entries 21, 02 and 10.
    __device__ Vec opposite_shears(const float* field) const {
        return {even_slope(field, 2, 1), even_slope(field, 0, 2), even_slope(field, 1, 0)};
    }
};

__device__ inline float sum(Vec a) { return a.z + a.y + a.x; }

__device__ inline Vec lesser(Vec a, Vec b) {
    return {fminf(a.z, b.z), fminf(a.y, b.y), fminf(a.x, b.x)};
}

// The diagonal, and the entries 12, 20 and 01.
struct Symmetric {
    Vec d, s;

    __device__ Symmetric shifted(float amount) const { return {d + Vec{amount, amount, amount}, s}; }

    __device__ Symmetric cofactors() const {
        return {Vec{d.y * d.x, d.x * d.z, d.z * d.y} - s * s,
                Vec{s.y * s.x, s.x * s.z, s.z * s.y} - d * s};
    }

    __device__ float determinant() const {
        Symmetric c = cofactors();
        return d.z * c.d.z + s.x * c.s.x + s.y * c.s.y;
    }

    __device__ float least_eigenvalue() const {
        float mean = sum(d) / 3;
        Symmetric rest = shifted(-mean);
        float spread = sqrtf((dot(rest.d, rest.d) + 2 * dot(s, s)) / 6 + 1e-12f);
        float gap = fmaxf(2 - rest.determinant() / (spread * spread * spread), 0.0f);
        return mean - spread * (1 + sqrtf(gap / (3 + sqrtf(gap / (3 + 0.5f * sqrtf(gap))))));
    }
};
