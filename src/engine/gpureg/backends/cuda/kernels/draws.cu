// Random points in a set of voxels, one in each of `count` equal parts of their list.
#include "common.cuh"

KERNEL draw(const int* __restrict__ voxels, long long listed, Shape shape, unsigned long long seed,
            long long count, float* out) {
    double part = (double)listed / count;
    FOR_EACH(i, count) {
        unsigned long long bits = seed + i * 0x9E3779B97F4A7C15ull;  // SplitMix64
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
        bits ^= bits >> 31;
        auto fraction = [&](int which) { return (int)((bits >> 16 * which) & 0xFFFF) / 65536.0f; };
        long long pick = min((long long)((i + (double)fraction(3)) * part), listed - 1);
        auto jittered = [&](int index, int which, int length) {
            return fminf(fmaxf(index + (fraction(which) - 0.5f), 0.0f), length - 1.0f);
        };
        Voxel v = shape.voxel(voxels[pick]);
        store_vec(out, count, i, {jittered(v.z, 0, shape.depth), jittered(v.y, 1, shape.height),
                                  jittered(v.x, 2, shape.width)});
    }
}
