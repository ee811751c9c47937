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

#define PLM_OK 0
#define PLM_OUT_OF_MEMORY 1 /* the system has no more memory to give */
#define PLM_LIMIT_REACHED 2 /* the wholesaler's byte limit is reached */
#define PLM_REGION_FULL 3 /* the confined task's region is full */
#define PLM_SIZE_OVERFLOW 4 /* the size is too large to represent */
#define PLM_BAD_ALIGNMENT 5 /* the alignment is not a power of two */
#define PLM_NULL_ARGUMENT 6 /* a required pointer is null */
#define PLM_BAD_FLAGS 7 /* a flag is unknown, or conflicts with another */
#define PLM_REGION_TOO_SMALL 8 /* the region is too small to hold a task */
#define PLM_FOREIGN_BLOCK 9 /* the pointer is not a block of this heap or area */
#define PLM_DOUBLE_FREE 10 /* the block is already free */
#define PLM_STALE_MARK 11 /* the mark is not in the live part of this stack */
#define PLM_BAD_CONDITION 12 /* there is no such condition */
#define PLM_TASK_IN_USE 13 /* the task is a thread's own, and ends with that thread */
#define PLM_AREA_FULL 32 /* no free block in the area is large enough */

/** A stack and a heap. */
typedef struct plm_task plm_task;


/**
 * `PLM_OK`, or the cause of a failure.
 */
typedef int32_t plm_status;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Names a status in words. The text is static.
 */
const char *plm_status_message(plm_status status);

/**
 * The cause of this thread's latest failure, such as a NULL result. A success leaves it as it is.
 */
plm_status plm_last_status(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif /* PLIMEM_H */
