/* Boost.Interprocess, for C. An area is the address of its allocator. */
#ifndef AREA_BOOST_H
#define AREA_BOOST_H

#include <stdbool.h>
#include <stddef.h>

void *boost_area_new(void *memory, size_t bytes);
void *boost_area_alloc(void *area, size_t bytes);
void boost_area_free(void *area, void *block);
bool boost_area_is_sound(void *area);

#endif
