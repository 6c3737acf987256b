// Smoothing.
#include "separable.cuh"

// A symmetric filter on every axis. `taps` has a row of `length` for each: the centre and one side.
KERNEL convolve(const float* __restrict__ source, int images, Shape shape,
                const float* __restrict__ taps, int length, Shape radii, float* out) {
    filter_tiles<1>(
        images, shape, {radii.depth, radii.height, radii.width},
        [&](int image, int i, float* value) { *value = source[image * shape.size() + i]; },
        [&](int axis, int offset) { return taps[axis * length + max(offset, -offset)]; },
        [&](int image, int i, const float* sum) { out[image * shape.size() + i] = *sum; });
}

// One complex term of a recursive filter; see `wide_axes` for its six numbers.
struct Recursion {
    const float* term;
    float real, imaginary;

    __device__ Recursion(const float* term, float edge)
        : term(term), real(edge * term[4]), imaginary(edge * term[5]) {}

    __device__ float advance(float value) {
        float next = term[0] * real - term[1] * imaginary + value;
        imaginary = term[0] * imaginary + term[1] * real;
        real = next;
        return term[2] * real - term[3] * imaginary;
    }
};

// One axis of a wide Gaussian, a thread for each line: what lies up to a voxel, plus what lies after.
// The array is `count` values, in which the axis has `length` entries that lie `stride` apart.
KERNEL recurse_axis(const float* __restrict__ source, long long count, int length, int stride,
                    const float* __restrict__ terms, float* out) {
    FOR_EACH(line, count / length) {
        long long first = line / stride * stride * length + line % stride;
        long long last = first + (length - 1LL) * stride;
        Recursion a(terms, source[first]), b(terms + 6, source[first]);
        for (long long i = first; i <= last; i += stride) {
            out[i] = a.advance(source[i]) + b.advance(source[i]);
        }
        Recursion c(terms, source[last]), d(terms + 6, source[last]);
        for (long long i = last; i >= first; i -= stride) {
            out[i] += c.advance(0) + d.advance(0);
            c.real += source[i], d.real += source[i];
        }
    }
}
