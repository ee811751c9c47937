/* A Boost.Interprocess map under a mutex, for C. A program has one, which its children share. */
#ifndef CACHE_BOOST_H
#define CACHE_BOOST_H

#include <stddef.h>

void boost_table_new(void *memory, size_t bytes, size_t entries);
void boost_table_put(const char *key, size_t key_bytes, const void *value, size_t bytes);
long boost_table_get(const char *key, size_t key_bytes, void *value, size_t room);
size_t boost_table_used_bytes(void);

#endif
