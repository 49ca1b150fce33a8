/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What libFuzzer calls and offers. */
#ifndef MR_TESTS_FUZZ_H
#define MR_TESTS_FUZZ_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);

/* For what must hold whatever the input. */
#define REQUIRE(condition) ((condition) ? (void)0 : abort())

#endif
