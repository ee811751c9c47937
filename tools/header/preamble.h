/* plimem: the storage subsystem of a language runtime.
 *
 * Written by `make header` from src/ffi/ and tools/header/. Do not edit.
 *
 * Rules for every call:
 * - Every block is aligned to 16 bytes.
 * - A task is used by one thread at a time. The inline calls need a task that is not NULL.
 * - A failure raises its condition. If no on-unit asks for a retry, a plm_ call returns NULL or
 *   a status, changes nothing, and leaves the cause in plm_last_status().
 * - The Multics entries cannot return a failure: they print its cause and abort.
 */
#ifndef PLIMEM_H
#define PLIMEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define PLM_NO_RETURN_ __attribute__((noreturn))
#else
#define PLM_NO_RETURN_
#endif

/* This header's release. Compare PLM_VERSION, which is 10203 for 1.2.3, with plm_version(). */
@VERSIONS@
#define PLM_VERSION (PLM_VERSION_MAJOR * 10000 + PLM_VERSION_MINOR * 100 + PLM_VERSION_PATCH)

@STATUSES@

/** A stack and a heap. */
typedef struct plm_task plm_task;
/** Parks idle sessions in spare store, and then on disk. Threads may share it. */
typedef struct plm_swapper plm_swapper;
/** A confined task that a swapper can park. */
typedef struct plm_session plm_session;
