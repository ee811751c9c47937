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
#define PLM_VERSION_MAJOR 0
#define PLM_VERSION_MINOR 1
#define PLM_VERSION_PATCH 0
#define PLM_VERSION_STRING "0.1.0"
#define PLM_VERSION (PLM_VERSION_MAJOR * 10000 + PLM_VERSION_MINOR * 100 + PLM_VERSION_PATCH)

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
#define PLM_BAD_SIZE 14 /* it is not a size such as 4096, 64M or 1.5G */
#define PLM_SIGNALLED 15 /* the condition was signalled */
#define PLM_NO_ON_UNIT 16 /* no on-unit is established for the condition */
#define PLM_CONFINED_TASK 17 /* a confined task cannot hold what other tasks share */
#define PLM_AREA_FULL 32 /* no free block in the area is large enough */
#define PLM_AREA_TOO_SMALL 33 /* the area is too small to hold its header and a block */
#define PLM_AREA_TOO_LARGE 34 /* the size is more than an area can have */
#define PLM_AREA_MISALIGNED 35 /* the area is not aligned to 16 bytes */
#define PLM_AREA_IN_USE 36 /* the new size would cut off a live block */
#define PLM_BAD_WORD_COUNT 37 /* the number of words is zero or negative */
#define PLM_AREA_LOCK_WAIT 38 /* the area or latch stays locked by an owner that may be alive */
#define PLM_NOT_AN_AREA 39 /* the memory does not hold an area */
#define PLM_AREA_VERSION 40 /* the area has an unknown format version or flag */
#define PLM_AREA_BAD_HEADER 41 /* the header of the area is damaged */
#define PLM_AREA_BAD_BLOCK 42 /* the header of a block in the area is damaged */
#define PLM_AREA_BAD_CHAIN 43 /* a chain of free blocks in the area is damaged */
#define PLM_AREA_BAD_COUNT 44 /* the count of blocks in the area is wrong */
#define PLM_AREA_BAD_LOG 45 /* the log of the area is damaged */
#define PLM_AREA_BAD_LOCK 46 /* the lock word of the area is damaged */
#define PLM_AREA_SLOT_CHANGED 47 /* a slot does not hold the expected value */
#define PLM_AREA_BAD_SLOT 48 /* a link names no word of a live block, or a change that cannot be made */
#define PLM_AREA_TOO_MANY_LINKS 49 /* one call can change at most three slots */
#define PLM_AREA_CONTENTS_TOO_LONG 50 /* the contents are longer than the block */
#define PLM_AREA_IS_PRIVATE 51 /* the area is private, and has no lock for threads to share */
#define PLM_AREA_OWNER_ALIVE 52 /* the owner of the area's lock or latch is alive */
#define PLM_AREA_READ_ONLY 53 /* the area's file was opened read-only */
#define PLM_AREA_BUSY 54 /* the area keeps changing, and a reader cannot lock it */
#define PLM_AREA_NEEDS_UPGRADE 55 /* an area of version 1 has no transactions or names: upgrade it */
#define PLM_AREA_FILE_SYSTEM 64 /* the system refused a call on the area file */
#define PLM_AREA_FILE_NOT_FOUND 65 /* the file or its directory does not exist */
#define PLM_AREA_FILE_EXISTS 66 /* the file already exists */
#define PLM_AREA_FILE_NO_SPACE 67 /* there is no room for the file */
#define PLM_AREA_FILE_SYNC_FAILED 68 /* a sync has failed, so changes may be missing from the disk */
#define PLM_AREA_FILE_NOT_OPEN 69 /* the address is not the area of an open file */
#define PLM_AREA_FILE_LOST 70 /* the program has closed the descriptor of the area file */
#define PLM_AREA_FILE_OUTGROWN 71 /* the size is more than this process could map for the area file */
#define PLM_AREA_FILE_IS_SNAPSHOT 72 /* the file is a snapshot, and must be restored to be changed */
#define PLM_NOT_A_SNAPSHOT 73 /* the file is an area file and not a snapshot */
#define PLM_NOT_AN_AREA_FILE 74 /* the file is not an area file */
#define PLM_AREA_FILE_UNFINISHED 75 /* the file is empty, or its creator did not finish it */
#define PLM_AREA_FILE_CUT_SHORT 76 /* the file is cut short: it ends before its area does */
#define PLM_AREA_FILE_BAD_LABEL 77 /* the label at the start of the area file is damaged */
#define PLM_AREA_FILE_BAD_CHECKSUM 78 /* the snapshot is damaged: its checksum is wrong */
#define PLM_AREA_FILE_IN_USE 79 /* the file is open elsewhere too */
#define PLM_AREA_TOO_SMALL_FOR_VALUE 96 /* the target area cannot hold the extent of the source */
#define PLM_AREA_UNFINISHED 97 /* an assignment to the area, or EMPTY, was cut off: do either again */
#define PLM_AREA_EXTENSIBLE 98 /* an extensible area has no offsets, and cannot be assigned or stored */
#define PLM_AREA_OVERLAP 99 /* the target area overlaps the value that it is to be given */
#define PLM_AREA_BAD_OFFSET 100 /* the pointer or offset is outside the blocks of the area */
#define PLM_AREA_IS_SYSTEM 101 /* the system free area cannot be emptied or released */
#define PLM_AREA_MOVED 102 /* the extensible area is a copy, or belongs to another process */
#define PLM_BUFFER_TOO_SMALL 103 /* the buffer is too small for the extent of the area */
#define PLM_NOT_AN_EXTENT 104 /* the bytes are not the stored extent of an area */
#define PLM_EXTENT_CUT_SHORT 105 /* the stored extent is missing or cut short */
#define PLM_EXTENT_DAMAGED 106 /* the stored extent is damaged */
#define PLM_BAD_INFO_VERSION 107 /* the version of the area_info structure is not 1 */
#define PLM_OVER_BUDGET 128 /* the swapper's budget has no room for another awake session */
#define PLM_SESSION_BUSY 129 /* another thread is parking or waking the session */
#define PLM_SESSION_PARKED 130 /* the session is parked */
#define PLM_MAPPING_LIMIT 131 /* the system refused to open or close a region: see vm.max_map_count */
#define PLM_SWAPPER_FORKED 132 /* the swapper belongs to the parent of this process */
#define PLM_SWAP_DIR_MISSING 133 /* the swap directory does not exist, or is not a directory */
#define PLM_SWAP_DIR_FORBIDDEN 134 /* the swap directory may not be written */
#define PLM_SWAP_FILE_FULL 135 /* there is no room for the swap file to grow */
#define PLM_SWAP_FILE_FAILED 136 /* the swap file could not be made, read or written */
#define PLM_SWAP_BAD_CHECKSUM 137 /* the parked session is damaged: its checksum is wrong */
#define PLM_SWAPPER_STOPPED 138 /* the swapper's workers have been told to stop */
#define PLM_SESSION_ENDED 139 /* the session has ended */
#define PLM_SWAP_FILE_CLOSED 140 /* the program has closed the swap file's descriptor */
#define PLM_TXN_ENDED 160 /* the transaction has ended, or is another thread's or process's */
#define PLM_LATCH_HELD 161 /* the latch is held: by this thread, or in the block that is to be freed, perhaps by a dead holder */
#define PLM_BAD_LATCH 162 /* the latch is not aligned to 8 bytes, or does not lie in a live block */
#define PLM_TXN_BAD_SAVE 163 /* the bytes to save do not lie in one live block, or are a latch's */
#define PLM_BLOCK_IN_TXN 164 /* the block was allocated by a transaction that is still open */
#define PLM_BLOCK_NAMED 165 /* the block has a name, and is freed only by removing that */
#define PLM_BAD_NAME 166 /* a name has from 1 to 255 bytes, and none of them is zero */
#define PLM_NAME_NOT_FOUND 167 /* no block has that name */
#define PLM_NAME_HAS_OTHER_SIZE 168 /* the block of that name was made with another size */

/** A stack and a heap. */
typedef struct plm_task plm_task;
/** Parks idle sessions in spare store, and then on disk. Threads may share it. */
typedef struct plm_swapper plm_swapper;
/** A confined task that a swapper can park. */
typedef struct plm_session plm_session;


/**
 * A flag: the area has neither lock nor log. One call at a time may use it, and a call that is
 * cut off can damage it.
 */
#define PLM_AREA_PRIVATE 1

/**
 * As the value of a link, stands for the offset of the block that the call allocates.
 */
#define PLM_AREA_NEW_BLOCK 18446744073709551615ull

/**
 * Makes the file if it is missing, empty, or was left unfinished by its creator.
 */
#define PLM_AREA_FILE_CREATE 256

/**
 * With `PLM_AREA_FILE_CREATE`: fails if the file exists.
 */
#define PLM_AREA_FILE_EXCLUSIVE 512

/**
 * For a file that is being made: each call that changes its area is on the disk when it returns.
 */
#define PLM_AREA_FILE_DURABLE 1024

/**
 * Alone: opens a file with no right to write. A call that would change the area fails.
 */
#define PLM_AREA_FILE_READ_ONLY 2048

/**
 * Times a mode such as 0660: the permissions of a file that is being made, whatever the umask.
 */
#define PLM_AREA_FILE_MODE_UNIT 65536

/**
 * From `plm_area_file_found`: this opening made the file.
 */
#define PLM_AREA_FILE_WAS_CREATED 1

/**
 * From `plm_area_file_found`: nobody else had the file open for writing.
 */
#define PLM_AREA_FILE_WAS_FIRST 2

/**
 * With `PLM_AREA_FILE_WAS_FIRST`: the file was new, or its last user had closed it.
 */
#define PLM_AREA_FILE_WAS_CLEAN 4

/**
 * A flag: every block is zeroed when it is allocated.
 */
#define PLM_AREA_ZERO_ON_ALLOC 2

/**
 * A flag: every block's data is zeroed when it is freed.
 */
#define PLM_AREA_ZERO_ON_FREE 4

/**
 * A flag for debugging: a free checks its block, and leaves it live.
 */
#define PLM_AREA_DONT_FREE 8

/**
 * A flag: bump allocation. Blocks stay live until the area is emptied.
 */
#define PLM_AREA_NO_FREEING 16

/**
 * A flag for `plm_area_define`: a private area that grows by components when it is full. It has
 * no offsets and cannot be assigned.
 */
#define PLM_AREA_EXTEND 32

/**
 * An area has no room.
 */
#define PLM_CONDITION_AREA 1

/**
 * The stack or the heap can get no more memory.
 */
#define PLM_CONDITION_STORAGE 2

/**
 * An argument is wrong. The same arguments are tried again on a retry.
 */
#define PLM_CONDITION_ERROR 3

/**
 * A live owner has held an area's lock for a long time.
 */
#define PLM_CONDITION_AREA_LOCK_WAIT 4

/**
 * An area is damaged, or is not an area.
 */
#define PLM_CONDITION_BAD_AREA_FORMAT 5

/**
 * Codes from here up are the program's own, for `plm_on`, `plm_revert` and `plm_signal`.
 */
#define PLM_CONDITION_PROGRAM 256

/**
 * An on-unit's answer: let the call fail.
 */
#define PLM_FAIL 0

/**
 * An on-unit's answer: try the call again.
 */
#define PLM_RETRY 1

/**
 * Each task has its own generations of the variable, which end with the task.
 */
#define PLM_CONTROLLED_PER_TASK 0

/**
 * All threads see one stack of generations. A confined task may not allocate or free them.
 */
#define PLM_CONTROLLED_SHARED 1

/**
 * A flag for a new task: no subpools, so its heap is the plain next-fit ring of 1971.
 */
#define PLM_TASK_NO_SUBPOOLS 1

/**
 * The least region that `plm_task_confine` accepts.
 */
#define PLM_TASK_LEAST_REGION 4096

/**
 * `PLM_OK`, or the cause of a failure.
 */
typedef int32_t plm_status;

/**
 * A slot, which is a 64-bit word of the caller's in an area, with what it must hold and is to hold.
 */
typedef struct {
  /**
   * The offset of the live block that holds the slot, or 0 for the area's root.
   */
  uint64_t block;
  /**
   * The slot's place in that block, in bytes: a multiple of 8, and 0 for the root.
   */
  uint64_t field;
  /**
   * The call does nothing unless the slot holds this.
   */
  uint64_t expected;
  /**
   * What the slot is to hold. If it equals `expected`, the slot is only compared.
   */
  uint64_t value;
} plm_area_link;

/**
 * Facts about an area, summed over its components. Later releases may add fields at the end.
 */
typedef struct {
  /**
   * The flags that it was made with.
   */
  uint32_t flags;
  /**
   * 1, unless the area is extensible and has been extended.
   */
  uint32_t components;
  /**
   * The size in bytes.
   */
  size_t size;
  /**
   * The end of the last live block: the least size of a target of assignment.
   */
  size_t extent;
  /**
   * The number of live blocks.
   */
  size_t live_blocks;
  /**
   * The bytes in live blocks, with their headers, names and open transactions' logs.
   */
  size_t live_bytes;
  /**
   * The number of gaps before, between and after the live blocks.
   */
  size_t free_blocks;
  /**
   * The bytes in those gaps.
   */
  size_t free_bytes;
} plm_area_info;

/**
 * A place in a task's stack. It is opaque: two marks of one place need not be equal.
 */
typedef size_t plm_mark;

/**
 * What an on-unit is told. Later releases may add fields at the end.
 */
typedef struct {
  /**
   * The `PLM_CONDITION_` constant that was raised.
   */
  int32_t condition;
  /**
   * The `plm_status` that names the cause.
   */
  int32_t cause;
  /**
   * The area concerned, or null. An on-unit may store another here before it retries.
   */
  void *area;
  /**
   * The size that was asked for, or 0.
   */
  size_t bytes;
  /**
   * PL/I's ONCODE. AREA: 360 allocate, 361 assign, 362 signalled. STORAGE: 450 signalled, 451
   * otherwise. ERROR: 9 signalled. The program's conditions: 500. All else: 20000 + `cause`.
   */
  int32_t oncode;
} plm_condition_info;

/**
 * Runs when its condition is raised, with no lock held. It may call plimem, and answers
 * `PLM_RETRY` or `PLM_FAIL` or leaves by `longjmp`. As in PL/I it stays established while it
 * runs, so a call in it that fails the same way runs it again; but for STORAGE and ERROR only to
 * a depth of four. If the stack is full, its frames come from a reserve of 32 KiB. When that is
 * used up too, the frame is refused, and a STORAGE on-unit that is running is not run again.
 */
typedef int32_t (*plm_on_unit)(plm_condition_info *info, void *context);

/**
 * Runs when its block ends, normally or by a non-local GOTO. It may call plimem, and has a reserve
 * for its frames as an on-unit does.
 */
typedef void (*plm_cleanup)(void *context);

/**
 * A CONTROLLED variable. Give it static storage, and start it as `{sharing, {0}}`.
 */
typedef struct {
  /**
   * `PLM_CONTROLLED_PER_TASK` or `PLM_CONTROLLED_SHARED`.
   */
  size_t sharing;
  size_t state[3];
} plm_controlled;

/**
 * What a generation holds besides its data.
 */
typedef struct {
  /**
   * The size of its data.
   */
  size_t bytes;
  /**
   * Its copy of the descriptor, aligned to 16 bytes; NULL if it has none.
   */
  void *descriptor;
  size_t descriptor_bytes;
} plm_generation;

/**
 * Multics's `area_info`: 80 bytes with no padding. Sizes are in 4-byte words, and results too
 * large for a field are cut to 2^31 - 1.
 */
typedef struct {
  /**
   * Must be 1.
   */
  int32_t version;
  /**
   * A sum of `PLM_AREA_` flags.
   */
  int32_t control;
  /**
   * The caller's own label. It is neither read nor changed.
   */
  char owner[32];
  int32_t n_components;
  int32_t size;
  int32_t version_of_area;
  /**
   * Neither read nor changed.
   */
  int32_t reserved;
  void *areap;
  int32_t allocated_blocks;
  int32_t free_blocks;
  int32_t allocated_words;
  int32_t free_words;
} plm_multics_area_info;

/**
 * A swapper's figures since it was made. The letters are the paper's routes. Later releases may
 * add fields at the end.
 */
typedef struct {
  /**
   * A.
   */
  uint64_t parks_to_store;
  /**
   * B: no swap buffer was to be had.
   */
  uint64_t parks_to_disk;
  /**
   * C.
   */
  uint64_t migrations;
  /**
   * D.
   */
  uint64_t preswaps_in_store;
  /**
   * E.
   */
  uint64_t preswaps_from_disk;
  /**
   * F.
   */
  uint64_t wakes_from_store;
  /**
   * G.
   */
  uint64_t wakes_preswapped;
  /**
   * H, with the wakes that had to wait for a preswap to arrive.
   */
  uint64_t wakes_from_disk;
  /**
   * The mean time of a park, in nanoseconds.
   */
  uint64_t park_mean_ns;
  /**
   * Its 99th percentile, rounded up by at most an eighth.
   */
  uint64_t park_p99_ns;
  /**
   * The mean time of a wake.
   */
  uint64_t wake_mean_ns;
  /**
   * Its 99th percentile.
   */
  uint64_t wake_p99_ns;
  /**
   * Requests to the granule manager for a swap buffer.
   */
  uint64_t buffer_requests;
  /**
   * Those that it refused.
   */
  uint64_t buffer_refusals;
  /**
   * Its own requests to the store manager for granules.
   */
  uint64_t granule_requests;
  /**
   * Those refused for lack of store or of budget.
   */
  uint64_t granule_refusals;
  /**
   * Those refused because the store manager was taking granules back.
   */
  uint64_t granule_refusals_busy;
  /**
   * Preswaps that got no buffer, or could not read the disk.
   */
  uint64_t preswap_failures;
  /**
   * Reads and writes of the swap file that failed, and images with a wrong checksum.
   */
  uint64_t disk_failures;
  /**
   * Bytes of granules that the store manager has taken back.
   */
  uint64_t bytes_reclaimed;
  /**
   * The number of sessions now.
   */
  uint64_t sessions;
  /**
   * The bytes of the awake ones, as last measured.
   */
  uint64_t awake_bytes;
  /**
   * The bytes of all granules, the reserve included, and of sessions unpacked ahead of a wake.
   */
  uint64_t store_bytes;
  /**
   * The bytes of the swap file that hold sessions.
   */
  uint64_t disk_bytes;
  /**
   * The mean number of sessions that are awake or ready, with a half-life of 105 seconds.
   */
  double load;
} plm_swapper_stats;

/**
 * Figures for the whole process. Later releases may add fields at the end.
 */
typedef struct {
  /**
   * Bytes in heap blocks that programs hold, or subpools of up to 1 KiB.
   */
  uint64_t bytes_in_use;
  /**
   * Bytes that the wholesaler has from the system, for stacks and heaps, in use or not.
   */
  uint64_t bytes_held;
  /**
   * Bytes that the wholesaler has given back to the system so far.
   */
  uint64_t bytes_returned;
  /**
   * Heap requests that no subpool could serve.
   */
  uint64_t subpool_misses;
  /**
   * Searches of a ring.
   */
  uint64_t ring_requests;
  /**
   * Free blocks and slabs that those misses and searches looked at.
   */
  uint64_t ring_visits;
  /**
   * Heap requests that were served. It is counted only with `PLIMEM_STATS=1`, and otherwise 0.
   */
  uint64_t requests;
  /**
   * Those of `requests` that a subpool served.
   */
  uint64_t subpool_hits;
} plm_stats;

/**
 * A transaction: a variable of the caller's, outside the area. It is not copied or moved while open.
 */
typedef struct {
  /**
   * Only the library reads these.
   */
  uint64_t private_[16];
} plm_txn;

/**
 * A lock that repairs what it guards. It lies in a live block, and all zero bytes is a free one.
 */
typedef struct {
  /**
   * Only the library reads these.
   */
  uint64_t private_[32];
} plm_latch;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Makes an empty area of `bytes` (544 to just under 64 GiB) in memory aligned to 16 bytes.
 * Threads, processes and signal handlers may share it once this call has returned.
 */
plm_status plm_area_init(void *area, size_t bytes);

/**
 * `plm_area_init`, with any `PLM_AREA_` flags but `PLM_AREA_EXTEND`.
 */
plm_status plm_area_init_with(void *area, size_t bytes, uint32_t flags);

/**
 * Changes the size of an area, unless that would cut off a live block.
 */
plm_status plm_area_redef(void *area, size_t bytes);

/**
 * Allocates `bytes`, not zeroed. Raises AREA if no free block fits.
 */
void *plm_area_alloc(void *area, size_t bytes);

/**
 * Frees a block of this area. A NULL block is ignored; a foreign or freed one raises ERROR.
 */
plm_status plm_area_free(void *area, void *block);

/**
 * `plm_area_alloc`, at a multiple of `alignment`, a power of two. The block stays so aligned
 * wherever the area's address has the same remainder; in every opening of a file, up to 64 KiB.
 */
void *plm_area_alloc_aligned(void *area, size_t bytes, size_t alignment);

/**
 * Resizes a block, in place where it can. A NULL block is allocated, and 0 bytes still get a block;
 * so NULL always means failure, and the old block is then as it was.
 */
void *plm_area_realloc(void *area, void *block, size_t bytes);

/**
 * Brings an area of version 1 to the current format, which older releases refuse. Others may be
 * using it. A call that is cut off leaves the area whole, and can be made again.
 */
plm_status plm_area_upgrade(void *area);

/**
 * The root: a slot in the header, 0 in a new area. `UINT64_MAX` on failure.
 */
uint64_t plm_area_root(void *area);

/**
 * In one commit, allocates `bytes` that begin with `contents`, and changes up to three slots.
 * Unless `block` is NULL, it gets the new block's offset. If a slot does not hold what is
 * expected, the call does nothing, raises nothing, and gives `PLM_AREA_SLOT_CHANGED`.
 */
plm_status plm_area_alloc_linked(void *area,
                                 size_t bytes,
                                 const void *contents,
                                 size_t contents_bytes,
                                 const plm_area_link *links,
                                 size_t link_count,
                                 uint64_t *block);

/**
 * In one commit, changes up to three slots and frees the block at offset `block`, unless that is
 * 0. A slot that does not hold what is expected is treated as by `plm_area_alloc_linked`.
 */
plm_status plm_area_free_linked(void *area,
                                uint64_t block,
                                const plm_area_link *links,
                                size_t link_count);

/**
 * The number of live blocks, or `SIZE_MAX` on failure.
 */
size_t plm_area_count(void *area);

/**
 * Checks every block, chain and count of an area, and names the first damage that it finds.
 */
plm_status plm_area_check(void *area);

/**
 * Sets how long callers wait for a live owner before they raise area_lock_wait. It starts at 1000.
 */
plm_status plm_area_set_lock_wait(void *area, uint64_t milliseconds);

/**
 * Takes the lock from an owner that the library cannot judge, and recovers the area.
 * An owner that is proved alive gives `PLM_AREA_OWNER_ALIVE`. Of any other, the caller vouches that
 * it is dead: clearing a live owner's lock can damage the area.
 */
plm_status plm_area_clear_lock(void *area);

/**
 * Opens an area file and returns its area, for the `plm_area_` calls and the Multics entries, or
 * NULL. `bytes` is the size of the area if the file is made. Unless `created` is NULL, it is set to
 * whether this call made the file. When the system causes a file call to fail, errno tells how.
 */
void *plm_area_file_open(const char *path, size_t bytes, uint32_t flags, bool *created);

/**
 * Makes a file's area at least `bytes` long, for all its users. The area does not move.
 */
plm_status plm_area_file_grow(void *area, size_t bytes);

/**
 * Makes a file's area, and the file, at most `bytes` long; with 0, as short as its live blocks
 * allow. It fails with `PLM_AREA_FILE_IN_USE` if the file is open anywhere else. A call that a
 * handler has interrupted, in order to use the area, must end or be left first.
 */
plm_status plm_area_file_shrink(void *area, size_t bytes);

/**
 * Gives the disk back the large stretches of free space in a file. The area keeps its size, and an
 * allocation there fails with `PLM_AREA_FILE_NO_SPACE` if the disk has since filled.
 */
plm_status plm_area_file_trim(void *area);

/**
 * Tells how a file stood when it was opened, as a sum of `PLM_AREA_FILE_WAS_` flags.
 */
plm_status plm_area_file_found(void *area, uint32_t *found);

/**
 * Waits until every store made so far is on the disk. Once one sync has failed, all do.
 */
plm_status plm_area_file_sync(void *area);

/**
 * Writes a checksummed copy of a file's area to `path`, replacing an older snapshot atomically.
 */
plm_status plm_area_file_snapshot(void *area, const char *path);

/**
 * Makes an area file at `path`, which must not exist, from a snapshot. Returns its area, or NULL.
 * The file appears whole or not at all. `flags` may hold `PLM_AREA_FILE_DURABLE` and a mode.
 */
void *plm_area_file_restore(const char *snapshot, const char *path, uint32_t flags);

/**
 * Syncs and closes a file, whose area is gone even if the sync fails. NULL is ignored.
 */
plm_status plm_area_file_close(void *area);

/**
 * The size to reserve for AREA(`bytes`): the least that holds one block of `bytes`. 0 on failure.
 */
size_t plm_area_size_for(size_t bytes);

/**
 * The out-of-line part of `plm_area_offset`.
 */
uint64_t plm_area_offset_slow(void *area, const void *pointer);

/**
 * The out-of-line part of `plm_area_pointer`.
 */
void *plm_area_pointer_slow(void *area, uint64_t offset);

/**
 * EMPTY: frees every block and clears the root. The size and the flags stay.
 */
plm_status plm_area_empty(void *area);

/**
 * AVAILABLEAREA: the most bytes that one allocation can get. 0 if none would succeed, or on failure.
 */
size_t plm_area_available(void *area);

/**
 * Gives `target`, which is an area, the root and the live blocks of `source` at the same offsets.
 * If they do not fit, it raises AREA with `target` untouched and the size needed in `bytes`.
 */
plm_status plm_area_assign(void *target, void *source);

/**
 * Steps `*block` to the next live block: from NULL to the first, and from the last to NULL.
 * Unless `bytes` is NULL, it gets that block's usable size.
 */
plm_status plm_area_next_block(void *area, void **block, size_t *bytes);

/**
 * Fills in `info`. Pass `sizeof *info` as `bytes`; fields that this release lacks become zero.
 */
plm_status plm_area_info_get(void *area, plm_area_info *info, size_t bytes);

/**
 * How many bytes `plm_area_write` would write now. 0 on failure.
 */
size_t plm_area_stored_bytes(void *area);

/**
 * Writes the area's extent to a buffer of `bytes`, and gives its length. 0 on failure.
 */
size_t plm_area_write(void *area, void *buffer, size_t bytes);

/**
 * Checks the extent at the start of a buffer of `bytes`, and assigns it to the area.
 */
plm_status plm_area_read(void *area, const void *buffer, size_t bytes);

/**
 * `plm_area_write`, to a file, pipe or socket. It does not sync.
 */
plm_status plm_area_write_fd(void *area, int descriptor);

/**
 * `plm_area_read`, from a file, pipe or socket. It reads no further than the extent's end.
 */
plm_status plm_area_read_fd(void *area, int descriptor);

/**
 * Makes an area of `bytes` with any `PLM_AREA_` flags, and gives its address. If `memory` is NULL,
 * the wholesaler supplies it. End it with `plm_area_release`.
 */
void *plm_area_define(void *memory, size_t bytes, uint32_t flags);

/**
 * Returns all that the wholesaler supplied for an area. An area in the caller's memory is left
 * empty and not extensible. NULL does nothing.
 */
plm_status plm_area_release(void *area);

/**
 * The system free area: an extensible area that all threads share, and that lasts for good.
 */
void *plm_area_system(void);

/**
 * ON: establishes an on-unit in the block that was entered at the mark `block`. It replaces that
 * block's earlier one for the condition, and hides those of outer blocks; NULL means the system
 * action. It takes a frame of the task's stack and no heap block, and ends when that is released.
 */
plm_status plm_on(plm_task *task,
                  plm_mark block,
                  int32_t condition,
                  plm_on_unit on_unit,
                  void *context);

/**
 * REVERT: cancels the on-unit of the block that was entered at the mark `block`, if it has one.
 */
plm_status plm_revert(plm_task *task, plm_mark block, int32_t condition);

/**
 * SIGNAL: runs the on-unit, and goes on whatever it answers; but a return from ERROR's ends the
 * program. With no on-unit, area_lock_wait does nothing, the program's own conditions give
 * `PLM_NO_ON_UNIT`, and the rest take the system action.
 */
plm_status plm_signal(plm_task *task, int32_t condition);

/**
 * PL/I's system action for the call that has just failed on this thread. If the call raised its
 * condition on another task, as an area call may, the on-unit of `task` runs first. Then ERROR is
 * raised, unless that on-unit has run for this failure or is running. If none leaves by `longjmp`,
 * it flushes the program's output, prints the cause and aborts. NULL means the current task.
 */
void plm_system_action(plm_task *task) PLM_NO_RETURN_;

/**
 * Has `cleanup` run when the stack is released beneath this point. Handlers run newest first,
 * before any frame goes. Ending the task does not run them. It takes a frame, as `plm_on` does.
 */
plm_status plm_on_cleanup(plm_task *task, plm_cleanup cleanup, void *context);

/**
 * ALLOCATE: pushes a generation of `bytes`, not zeroed, and returns its data. The descriptor, such
 * as bounds or a length, is copied into it; `descriptor_bytes` may be 0.
 */
void *plm_controlled_allocate(plm_task *task,
                              plm_controlled *variable,
                              size_t bytes,
                              const void *descriptor,
                              size_t descriptor_bytes);

/**
 * FREE: pops the newest generation. With none it does nothing.
 */
plm_status plm_controlled_free(plm_task *task, plm_controlled *variable);

/**
 * ALLOCATION: the number of generations.
 */
size_t plm_controlled_allocation(plm_task *task, plm_controlled *variable);

/**
 * The newest generation's data, or NULL if there is none. It fills `about` unless that is NULL.
 */
void *plm_controlled_current(plm_task *task, plm_controlled *variable, plm_generation *about);

/**
 * Allocates a heap block whose address is a multiple of `alignment`, a power of two.
 */
void *plm_heap_alloc_aligned(plm_task *task, size_t bytes, size_t alignment);

/**
 * The out-of-line part of `plm_heap_alloc`.
 */
void *plm_heap_alloc_slow(plm_task *task, size_t bytes);

/**
 * The out-of-line part of `plm_heap_free`.
 */
void plm_heap_free_slow(plm_task *task, void *block, size_t bytes);

/**
 * The out-of-line part of `plm_heap_realloc`.
 */
void *plm_heap_realloc_slow(plm_task *task, void *block, size_t old_bytes, size_t new_bytes);

/**
 * Allocates a heap block through this thread's own task. Even 0 bytes get a block.
 */
void *plm_malloc(size_t bytes);

/**
 * Like `plm_malloc`, at a multiple of `alignment`, a power of two.
 */
void *plm_aligned_alloc(size_t alignment, size_t bytes);

/**
 * Allocates `count` elements of `size` bytes, all zero.
 */
void *plm_calloc(size_t count, size_t size);

/**
 * Resizes a block, in place where it can. A NULL block is allocated, and 0 bytes still get a
 * block; so NULL always means failure, and the old block is then as it was.
 */
void *plm_realloc(void *block, size_t bytes);

/**
 * Frees a heap block of any task that is not confined, from any thread. NULL does nothing.
 */
void plm_free(void *block);

/**
 * How many bytes of the block may be used, at least what was asked for; 0 for NULL.
 */
size_t plm_usable_size(const void *block);

/**
 * Makes an empty area of `words` 4-byte words, header included. The Multics entries round the
 * origin up to 16 bytes, and shorten the area by what they skip.
 */
void area_(const int32_t *words, void *const *area);

/**
 * Changes the size of an area, unless that would cut off a live block. Also `area_$redef`.
 */
void area_redef_(const int32_t *words, void *const *area);

/**
 * The number of live blocks. Also `area_$no_alloc`.
 */
int32_t area_no_alloc_(void *const *area);

/**
 * Allocates `words` zeroed words. `*block` is never set to NULL.
 */
void alloc_(const int32_t *words, void *const *area, void **block);

/**
 * Frees a block, and finds its area from the 16 bytes before it.
 */
void freen_(void *const *block);

/**
 * Makes an area of `size` words with the flags in `control`, at `areap`. If that is NULL, the
 * wholesaler supplies the memory, `areap` is set, and size 0 means 261,120. `*code` is a status.
 */
void define_area_(plm_multics_area_info *const *info, int32_t *code);

/**
 * As `plm_area_release`. It sets `*area` to NULL if the wholesaler supplied the area's memory.
 */
void release_area_(void **area);

/**
 * Fills in the structure for the area at its `areap`. `*code` is a status.
 */
void area_info_(plm_multics_area_info *const *info, int32_t *code);

/**
 * As `plm_area_assign`.
 */
void area_assign_(void *const *target, void *const *source);

/**
 * As `plm_area_system`, but never NULL.
 */
void *get_system_free_area_(void);

/**
 * Allocates a frame whose address is a multiple of `alignment`, a power of two.
 */
void *plm_stack_alloc_aligned(plm_task *task, size_t bytes, size_t alignment);

/**
 * RETURN of a value whose length the caller does not know. It releases to `mark`, but keeps the
 * `bytes` at `result`, wherever they are, as a frame of the caller's; and returns that frame. On
 * failure nothing is released.
 */
void *plm_stack_return(plm_task *task, plm_mark mark, const void *result, size_t bytes);

/**
 * The out-of-line part of `plm_stack_release`.
 */
void plm_stack_release_slow(plm_task *task, plm_mark mark);

/**
 * Names a status in words. The text is static.
 */
const char *plm_status_message(plm_status status);

/**
 * The cause of this thread's latest failure, such as a NULL result. A success leaves it as it is.
 */
plm_status plm_last_status(void);

/**
 * Makes a swapper whose awake sessions and granules together keep to `budget_bytes`. Its swap file
 * is made in `swap_dir` and has no name; NULL means /var/tmp. A budget of 0 swaps to the disk alone.
 */
plm_swapper *plm_swapper_new(size_t budget_bytes,
                             const char *swap_dir);

/**
 * Gives up a swapper. It ends once its sessions, which stay valid, are deleted. NULL does nothing.
 */
void plm_swapper_delete(plm_swapper *swapper);

/**
 * Waits until no migration or preswap is queued or in flight.
 */
plm_status plm_swapper_settle(plm_swapper *swapper);

/**
 * Fills in `stats`. Pass `sizeof *stats` as `bytes`; fields that this release lacks become zero.
 */
plm_status plm_swapper_stats_get(plm_swapper *swapper, plm_swapper_stats *stats, size_t bytes);

/**
 * Makes a session, awake: a confined task in a region of `most_bytes` that never moves.
 */
plm_session *plm_session_new(plm_swapper *swapper, size_t most_bytes);

/**
 * Ends a session in any state, with its task and all its blocks. NULL does nothing.
 */
void plm_session_delete(plm_session *session);

/**
 * The session's task. It is the same for good, but may be used only while the session is awake.
 */
plm_task *plm_session_task(plm_session *session);

/**
 * Swaps a session out; `ready` says that it has work waiting. On failure it is awake and whole.
 * If it is already parked, only its readiness changes. Its task stops being this thread's current one.
 */
plm_status plm_session_park(plm_session *session,
                            bool ready);

/**
 * Swaps a session in, unless it is awake. On failure it stays parked, and if the driver had given it
 * a turn, it is queued for another.
 */
plm_status plm_session_wake(plm_session *session);

/**
 * Hints that a session runs soon: it is brought back to store in the background, and pinned there.
 * Any thread may call it at any time.
 */
plm_status plm_session_preswap(plm_session *session);

/**
 * Tells the driver that a session's wait has ended. `plm_swapper_next` will give `context` with it.
 * Any thread may call it at any time; a session that is in use is queued when it is next parked.
 */
plm_status plm_session_post(plm_session *session, void *context);

/**
 * The driver's choice among the ready sessions, or NULL if there is none. Wake it and run it; its
 * turn lasts until it is parked. Unless `context` is NULL, it gets what was posted.
 */
plm_session *plm_swapper_next(plm_swapper *swapper, void **context);

/**
 * Like `plm_swapper_next`, but sleeps until a session is ready and the budget has room for it, and
 * puts it in `*session`. That is NULL after `milliseconds`, of which UINT64_MAX means no limit, and
 * on failure. After `plm_swapper_stop` it gives PLM_SWAPPER_STOPPED, which raises no condition.
 */
plm_status plm_swapper_wait(plm_swapper *swapper,
                            uint64_t milliseconds,
                            plm_session **session,
                            void **context);

/**
 * Ends every `plm_swapper_wait`, now and from now on. All else goes on working, so
 * `plm_swapper_next` can still give out the sessions that are queued.
 */
plm_status plm_swapper_stop(plm_swapper *swapper);

/**
 * Whether a session's slice is over, so that it should be parked as ready.
 */
bool plm_session_should_yield(plm_session *session);

/**
 * Sets the driver's slices, in microseconds. They start at 2,000 and 20,000.
 */
plm_status plm_swapper_set_slices(plm_swapper *swapper,
                                  uint64_t interactive_microseconds,
                                  uint64_t compute_bound_microseconds);

/**
 * This thread's current task. Unless `plm_task_switch` chose another, it is the thread's own:
 * made on first use, and ended with the thread.
 */
plm_task *plm_task_current(void);

/**
 * Makes `task` current on this thread, as when a coroutine resumes; NULL means the thread's own.
 * The current task's on-units serve the calls that take no task. Returns the previous choice.
 */
plm_task *plm_task_switch(plm_task *task);

/**
 * Makes a task, as for a coroutine. `flags` is 0 or `PLM_TASK_NO_SUBPOOLS`.
 */
plm_task *plm_task_new(uint32_t flags);

/**
 * Makes a task that lives wholly in `region` and asks the system for nothing. Only this task may
 * free its heap blocks, it frees no others, and they end with it.
 */
plm_task *plm_task_confine(void *region, size_t bytes, uint32_t flags);

/**
 * Ends a task from `plm_task_new` or `plm_task_confine`, and its frames. An unconfined task's heap
 * blocks live on. It must not be current on another thread. NULL does nothing.
 */
plm_status plm_task_delete(plm_task *task);

/**
 * Caps the bytes that stacks and heaps hold together; `SIZE_MAX` lifts the cap. Memory that is
 * already in use stays valid.
 */
void plm_limit_set(size_t bytes);

/**
 * Returns free memory to the system now. Only the blocks of up to 1 KiB in the subpools of tasks
 * other than this thread's own and current ones stay, and under 1 MiB of their other free memory.
 */
void plm_trim(void);

/**
 * Fills in `stats`. Pass `sizeof *stats` as `bytes`; fields that this release lacks become zero.
 */
plm_status plm_stats_get(plm_stats *stats, size_t bytes);

/**
 * The block of that name, which has 1 to 255 bytes. If there is none, it is made and zeroed; of
 * racing callers, one makes it, and unless `created` is NULL it says which. Another size is an error.
 */
void *plm_area_named(void *area,
                     const char *name,
                     size_t bytes,
                     bool *created);

/**
 * The block of that name, or NULL and `PLM_NAME_NOT_FOUND` with no condition. Unless `bytes` is NULL,
 * it gets the size that the block was made with.
 */
void *plm_area_name_find(void *area,
                         const char *name,
                         size_t *bytes);

/**
 * Removes a name and frees its block, in one commit. `PLM_NAME_NOT_FOUND` raises no condition.
 */
plm_status plm_area_name_remove(void *area, const char *name);

/**
 * Writes the names as they stand at one moment, each with its terminating zero, in no order. It gives
 * the bytes that they need, or `SIZE_MAX` on failure. If that is more than `bytes`, call it again.
 */
size_t plm_area_name_list(void *area,
                          char *buffer,
                          size_t bytes);

/**
 * Waits for the latch, and first undoes the work of a holder that died. `txn` need not be initialised.
 */
plm_status plm_txn_begin(plm_txn *txn,
                         void *area,
                         plm_latch *latch);

/**
 * Saves bytes of one live block. Once it has succeeded, change them with plain stores.
 */
plm_status plm_txn_save(plm_txn *txn, void *data, size_t bytes);

/**
 * Allocates `bytes`, not zeroed, which need no saving. They are freed again unless `txn` commits.
 */
void *plm_txn_alloc(plm_txn *txn, size_t bytes);

/**
 * Has the commit free a block, which can be read until then. NULL does nothing.
 */
plm_status plm_txn_free(plm_txn *txn, void *block);

/**
 * Keeps the changes, and releases the latch. It needs no room in the area.
 */
plm_status plm_txn_commit(plm_txn *txn);

/**
 * Undoes the changes, and releases the latch. It needs no room in the area.
 */
plm_status plm_txn_abort(plm_txn *txn);

/**
 * Commits, sleeps until another commit on the latch changes something or the time is up, and begins
 * again. Either way it gives `PLM_OK`, so test in a loop what you wait for. `UINT64_MAX` is for ever.
 * If it cannot begin again, as when the latch's block has been freed, the commit stands and `txn` has ended.
 */
plm_status plm_txn_wait(plm_txn *txn,
                        uint64_t milliseconds);

/**
 * As `plm_area_clear_lock`, for a latch: it undoes the holder's transaction and releases the latch.
 * The holder may be this thread, whose `plm_txn` a jump has lost.
 */
plm_status plm_latch_clear(void *area, plm_latch *latch);

/**
 * Undoes the transaction of every holder that is proved dead, which frees what it had allocated. It
 * takes time linear in the blocks.
 */
plm_status plm_latch_repair_all(void *area);

/**
 * The `PLM_VERSION` of the library that is running, which may be later than the header's.
 */
uint32_t plm_version(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

/* The inline paths. Names that end in an underscore are not for programs to use. */

struct plm_subpool_ {
    struct plm_block_ **top, **limit;
};

/* The start of a task. Every release keeps these fields, and what they mean. */
typedef struct {
    struct plm_frame_ *level, *top, *bottom, *alias;
    uintptr_t reserved[10];
    void *newest_resource; /* For plimem.hpp. It starts as NULL. */
    size_t resize_below;
    struct plm_subpool_ subpools[65];
} plm_task_inline_;

#if defined(__GNUC__)
#define PLM_LIKELY_(condition) __builtin_expect(!!(condition), 1)
#else
#define PLM_LIKELY_(condition) (condition)
#endif
#ifdef __cplusplus
#define PLM_CAST_(type, value) reinterpret_cast<type>(value)
#define PLM_SIZE_(value) static_cast<size_t>(value)
#else
#define PLM_CAST_(type, value) ((type)(value))
#define PLM_SIZE_(value) ((size_t)(value))
#endif
#define PLM_INLINE_(task) PLM_CAST_(plm_task_inline_ *, task)
#define PLM_ADDRESS_(pointer) PLM_CAST_(uintptr_t, pointer)
#define PLM_SUBPOOL_(task, bytes) (&PLM_INLINE_(task)->subpools[((bytes) + 15) / 16])
#define PLM_MOST_INLINE_ 1024

/** The stack's present level, for `plm_stack_release`. */
static inline plm_mark plm_stack_mark(plm_task *task) {
    return PLM_ADDRESS_(PLM_INLINE_(task)->level);
}

/** Allocates a frame of any size, not zeroed. It lasts until an earlier mark is released. */
static inline void *plm_stack_alloc(plm_task *task, size_t bytes) {
    plm_task_inline_ *stack = PLM_INLINE_(task);
    uintptr_t frame = PLM_ADDRESS_(stack->level);
    if (PLM_LIKELY_(bytes <= PLM_ADDRESS_(stack->top) - frame)) {
        stack->level = PLM_CAST_(struct plm_frame_ *, frame + (bytes + 15) / 16 * 16);
        return PLM_CAST_(void *, frame);
    }
    return plm_stack_alloc_aligned(task, bytes, 16);
}

/**
 * Block exit and non-local GOTO: runs the cleanup handlers made since `mark`, then releases every
 * frame and on-unit made since. The mark stays valid; later ones do not.
 */
static inline void plm_stack_release(plm_task *task, plm_mark mark) {
    plm_task_inline_ *stack = PLM_INLINE_(task);
    if (PLM_LIKELY_(mark >= PLM_ADDRESS_(stack->bottom) && mark <= PLM_ADDRESS_(stack->level)))
        stack->level = PLM_CAST_(struct plm_frame_ *, mark);
    else if (mark == PLM_ADDRESS_(stack->alias))
        stack->level = stack->bottom;
    else
        plm_stack_release_slow(task, mark);
}

/** Allocates a heap block, not zeroed. Even 0 bytes get a block. */
static inline void *plm_heap_alloc(plm_task *task, size_t bytes) {
    if (PLM_LIKELY_(bytes <= PLM_MOST_INLINE_)) {
        struct plm_subpool_ *subpool = PLM_SUBPOOL_(task, bytes);
        struct plm_block_ **top = subpool->top - 1, *block = *top;
        if (PLM_LIKELY_(block)) {
            subpool->top = top;
            return block;
        }
    }
    return plm_heap_alloc_slow(task, bytes);
}

/** Frees a heap block of any task; `bytes` is the size last asked for it. NULL does nothing. */
static inline void plm_heap_free(plm_task *task, void *block, size_t bytes) {
    if (PLM_LIKELY_(bytes <= PLM_MOST_INLINE_ && block)) {
        struct plm_subpool_ *subpool = PLM_SUBPOOL_(task, bytes);
        struct plm_block_ **top = subpool->top;
        if (PLM_LIKELY_(top != subpool->limit)) {
            *top = PLM_CAST_(struct plm_block_ *, block);
            subpool->top = top + 1;
            return;
        }
    }
    plm_heap_free_slow(task, block, bytes);
}

/**
 * Resizes a heap block, in place where it can. A NULL block is allocated, and 0 bytes still get a
 * block; so NULL always means failure, and the old block is then as it was.
 */
static inline void *plm_heap_realloc(plm_task *task, void *block, size_t old_bytes,
                                     size_t new_bytes) {
    if (!block)
        return plm_heap_alloc(task, new_bytes);
    if ((old_bytes - 1) / 16 == (new_bytes - 1) / 16 && new_bytes < PLM_INLINE_(task)->resize_below)
        return block;
    return plm_heap_realloc_slow(task, block, old_bytes, new_bytes);
}

/** `plm_area_size_for` as a constant expression. It reads `bytes` twice, and does not check it. */
#define PLM_AREA_SIZE_FOR(bytes) (528 + ((PLM_SIZE_(bytes) + 15) / 16 + ((bytes) == 0)) * 16)

/** For the flags of a file that is being made: its permissions, such as 0660, whatever the umask. */
#define PLM_AREA_FILE_MODE(mode) ((mode) * PLM_AREA_FILE_MODE_UNIT)

/* Whether `offset` is among the blocks of an area that has offsets, by its flags and its size. A
 * file's area that may outgrow its mapping is put at an address that ends in 0xF0200. */
static inline bool plm_area_has_offset_(void *area, uint64_t offset) {
    const volatile uint64_t *header = PLM_CAST_(const volatile uint64_t *, PLM_ADDRESS_(area));
    return area && PLM_ADDRESS_(area) % 16 == 0 && PLM_ADDRESS_(area) % 0x100000 != 0xF0200 &&
           !(header[1] & PLM_AREA_EXTEND) && offset >= 528 &&
           offset <= (header[40] & 0xFFFFFFFF) * 16;
}

/** OFFSET: where `pointer` lies in the area. NULL gives 0, and a failure `UINT64_MAX`. */
static inline uint64_t plm_area_offset(void *area, const void *pointer) {
    uint64_t offset = PLM_ADDRESS_(pointer) - PLM_ADDRESS_(area);
    if (!pointer)
        return 0;
    if (PLM_LIKELY_(plm_area_has_offset_(area, offset)))
        return offset;
    return plm_area_offset_slow(area, pointer);
}

/** POINTER: the address at `offset` in the area. 0 gives NULL, and so does a failure. */
static inline void *plm_area_pointer(void *area, uint64_t offset) {
    if (offset == 0 || PLM_LIKELY_(plm_area_has_offset_(area, offset)))
        return PLM_CAST_(void *, offset ? PLM_ADDRESS_(area) + offset : 0);
    return plm_area_pointer_slow(area, offset);
}

#endif /* PLIMEM_H */
