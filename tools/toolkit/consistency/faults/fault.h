/* Plants a fault in a copy of larderd as it is linked (see link.mk).
 *
 * After REPLACE(f), calls to f from other files go to faulty_f, which must have f's type, and can
 * reach the product's own as real_f. */
#pragma once

#define REPLACE(function)                                                \
    __typeof__(function) faulty_##function __asm__("__wrap_" #function); \
    __typeof__(function) real_##function __asm__("__real_" #function)
