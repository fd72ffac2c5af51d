/* Functions of Numba's runtime that plain kernels call. machine_code.py lists them. */
#include <math.h>
#include <stdint.h>

/* For `array.reshape`. Returns 0, and so ends the kernel's call, unless the array is contiguous in C order. */
int numba_attempt_nocopy_reshape(int64_t axes, const int64_t *shape, const int64_t *strides, int64_t new_axes,
                                 const int64_t *new_shape, int64_t *new_strides, int64_t item_size,
                                 int in_fortran_order) {
    for (int64_t stride = item_size; axes--; stride *= shape[axes]) {
        if (stride && shape[axes] > 1 && strides[axes] != stride) return 0;
    }
    for (int64_t stride = item_size; new_axes--; stride *= new_shape[new_axes]) {
        new_strides[new_axes] = stride;
    }
    return 1;
}

/* For a complex power. Each number is its real and then its imaginary part. */
void numba_cpow(const double base[2], const double exponent[2], double result[2]) {
    if (!base[0] && !base[1]) {
        result[0] = !exponent[0] && !exponent[1];
        result[1] = 0;
        return;
    }
    double log_size = 0.5 * log(base[0] * base[0] + base[1] * base[1]), angle = atan2(base[1], base[0]);
    double size = exp(exponent[0] * log_size - exponent[1] * angle);
    double phase = exponent[0] * angle + exponent[1] * log_size;
    result[0] = size * cos(phase);
    result[1] = size * sin(phase);
}

void numba_cpowf(const float base[2], const float exponent[2], float result[2]) {
    double wide[2];
    numba_cpow((double[]){base[0], base[1]}, (double[]){exponent[0], exponent[1]}, wide);
    result[0] = wide[0];
    result[1] = wide[1];
}
