//! Every way in which a call can fail.

use core::ffi::CStr;

/// The result of a call that can fail.
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// States each error once: its Rust name, its C name, its number and its message.
macro_rules! errors {
    ($($variant:ident, $c_name:ident = $code:literal, $message:literal;)*) => {
        /// The cause of a failure. Its number is the `plm_status` that C sees.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
        #[non_exhaustive]
        #[repr(i32)]
        pub enum Error {
            $(#[doc = $message] #[error($message)] $variant = $code,)*
        }

        impl Error {
            /// Every error, with the name of its C constant.
            #[doc(hidden)]
            pub const ALL: &[(Error, &str)] = &[$((Error::$variant, stringify!($c_name)),)*];

            /// The error with this number.
            pub const fn from_code(code: i32) -> Option<Error> {
                match code {
                    $($code => Some(Error::$variant),)*
                    _ => None,
                }
            }

            /// The cause in words. It allocates nothing, so a signal handler may call it.
            pub const fn message(self) -> &'static CStr {
                match self {
                    $(Error::$variant => const { c_string(concat!($message, "\0")) },)*
                }
            }
        }
    };
}

impl Error {
    /// Whether more free memory would have let the call succeed.
    pub const fn is_shortage(self) -> bool {
        matches!(
            self,
            Error::OutOfMemory | Error::LimitReached | Error::RegionFull | Error::OverBudget
        )
    }
}

const fn c_string(text: &'static str) -> &'static CStr {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text,
        Err(_) => panic!("a message holds a NUL"),
    }
}

errors! {
    OutOfMemory, PLM_OUT_OF_MEMORY = 1, "the system has no more memory to give";
    LimitReached, PLM_LIMIT_REACHED = 2, "the wholesaler's byte limit is reached";
    RegionFull, PLM_REGION_FULL = 3, "the confined task's region is full";
    SizeOverflow, PLM_SIZE_OVERFLOW = 4, "the size is too large to represent";
    BadAlignment, PLM_BAD_ALIGNMENT = 5, "the alignment is not a power of two";
    NullArgument, PLM_NULL_ARGUMENT = 6, "a required pointer is null";
    BadFlags, PLM_BAD_FLAGS = 7, "a flag is unknown, or conflicts with another";
    RegionTooSmall, PLM_REGION_TOO_SMALL = 8, "the region is too small to hold a task";
    ForeignBlock, PLM_FOREIGN_BLOCK = 9, "the pointer is not a block of this heap or area";
    DoubleFree, PLM_DOUBLE_FREE = 10, "the block is already free";
    StaleMark, PLM_STALE_MARK = 11, "the mark is not in the live part of this stack";
    BadCondition, PLM_BAD_CONDITION = 12, "there is no such condition";
    TaskInUse, PLM_TASK_IN_USE = 13, "the task is a thread's own, and ends with that thread";
    BadSize, PLM_BAD_SIZE = 14, "it is not a size such as 4096, 64M or 1.5G";
    Signalled, PLM_SIGNALLED = 15, "the condition was signalled";
    NoOnUnit, PLM_NO_ON_UNIT = 16, "no on-unit is established for the condition";
    ConfinedTask, PLM_CONFINED_TASK = 17, "a confined task cannot hold what other tasks share";

    AreaFull, PLM_AREA_FULL = 32, "no free block in the area is large enough";
    AreaTooSmall, PLM_AREA_TOO_SMALL = 33, "the area is too small to hold its header and a block";
    AreaTooLarge, PLM_AREA_TOO_LARGE = 34, "the size is more than an area can have";
    AreaMisaligned, PLM_AREA_MISALIGNED = 35, "the area is not aligned to 16 bytes";
    AreaInUse, PLM_AREA_IN_USE = 36, "the new size would cut off a live block";
    BadWordCount, PLM_BAD_WORD_COUNT = 37, "the number of words is zero or negative";
    AreaLockWait, PLM_AREA_LOCK_WAIT = 38, "the area or latch stays locked by an owner that may be alive";
    NotAnArea, PLM_NOT_AN_AREA = 39, "the memory does not hold an area";
    AreaVersion, PLM_AREA_VERSION = 40, "the area has an unknown format version or flag";
    AreaBadHeader, PLM_AREA_BAD_HEADER = 41, "the header of the area is damaged";
    AreaBadBlock, PLM_AREA_BAD_BLOCK = 42, "the header of a block in the area is damaged";
    AreaBadChain, PLM_AREA_BAD_CHAIN = 43, "a chain of free blocks in the area is damaged";
    AreaBadCount, PLM_AREA_BAD_COUNT = 44, "the count of blocks in the area is wrong";
    AreaBadLog, PLM_AREA_BAD_LOG = 45, "the log of the area is damaged";
    AreaBadLock, PLM_AREA_BAD_LOCK = 46, "the lock word of the area is damaged";
    AreaSlotChanged, PLM_AREA_SLOT_CHANGED = 47, "a slot does not hold the expected value";
    AreaBadSlot, PLM_AREA_BAD_SLOT = 48, "a link names no word of a live block, or a change that cannot be made";
    AreaTooManyLinks, PLM_AREA_TOO_MANY_LINKS = 49, "one call can change at most three slots";
    AreaContentsTooLong, PLM_AREA_CONTENTS_TOO_LONG = 50, "the contents are longer than the block";
    AreaIsPrivate, PLM_AREA_IS_PRIVATE = 51, "the area is private, and has no lock for threads to share";
    AreaOwnerAlive, PLM_AREA_OWNER_ALIVE = 52, "the owner of the area's lock or latch is alive";
    AreaReadOnly, PLM_AREA_READ_ONLY = 53, "the area's file was opened read-only";
    AreaBusy, PLM_AREA_BUSY = 54, "the area keeps changing, and a reader cannot lock it";
    AreaNeedsUpgrade, PLM_AREA_NEEDS_UPGRADE = 55, "an area of version 1 has no transactions or names: upgrade it";

    AreaFileSystem, PLM_AREA_FILE_SYSTEM = 64, "the system refused a call on the area file";
    AreaFileNotFound, PLM_AREA_FILE_NOT_FOUND = 65, "the file or its directory does not exist";
    AreaFileExists, PLM_AREA_FILE_EXISTS = 66, "the file already exists";
    AreaFileNoSpace, PLM_AREA_FILE_NO_SPACE = 67, "there is no room for the file";
    AreaFileSyncFailed, PLM_AREA_FILE_SYNC_FAILED = 68, "a sync has failed, so changes may be missing from the disk";
    AreaFileNotOpen, PLM_AREA_FILE_NOT_OPEN = 69, "the address is not the area of an open file";
    AreaFileLost, PLM_AREA_FILE_LOST = 70, "the program has closed the descriptor of the area file";
    AreaFileOutgrown, PLM_AREA_FILE_OUTGROWN = 71, "the size is more than this process could map for the area file";
    AreaFileIsSnapshot, PLM_AREA_FILE_IS_SNAPSHOT = 72, "the file is a snapshot, and must be restored to be changed";
    NotASnapshot, PLM_NOT_A_SNAPSHOT = 73, "the file is an area file and not a snapshot";
    NotAnAreaFile, PLM_NOT_AN_AREA_FILE = 74, "the file is not an area file";
    AreaFileUnfinished, PLM_AREA_FILE_UNFINISHED = 75, "the file is empty, or its creator did not finish it";
    AreaFileCutShort, PLM_AREA_FILE_CUT_SHORT = 76, "the file is cut short: it ends before its area does";
    AreaFileBadLabel, PLM_AREA_FILE_BAD_LABEL = 77, "the label at the start of the area file is damaged";
    AreaFileBadChecksum, PLM_AREA_FILE_BAD_CHECKSUM = 78, "the snapshot is damaged: its checksum is wrong";
    AreaFileInUse, PLM_AREA_FILE_IN_USE = 79, "the file is open elsewhere too";

    AreaTooSmallForValue, PLM_AREA_TOO_SMALL_FOR_VALUE = 96, "the target area cannot hold the extent of the source";
    AreaUnfinished, PLM_AREA_UNFINISHED = 97, "an assignment to the area, or EMPTY, was cut off: do either again";
    AreaExtensible, PLM_AREA_EXTENSIBLE = 98, "an extensible area has no offsets, and cannot be assigned or stored";
    AreaOverlap, PLM_AREA_OVERLAP = 99, "the target area overlaps the value that it is to be given";
    AreaBadOffset, PLM_AREA_BAD_OFFSET = 100, "the pointer or offset is outside the blocks of the area";
    AreaIsSystem, PLM_AREA_IS_SYSTEM = 101, "the system free area cannot be emptied or released";
    AreaMoved, PLM_AREA_MOVED = 102, "the extensible area is a copy, or belongs to another process";
    BufferTooSmall, PLM_BUFFER_TOO_SMALL = 103, "the buffer is too small for the extent of the area";
    NotAnExtent, PLM_NOT_AN_EXTENT = 104, "the bytes are not the stored extent of an area";
    ExtentCutShort, PLM_EXTENT_CUT_SHORT = 105, "the stored extent is missing or cut short";
    ExtentDamaged, PLM_EXTENT_DAMAGED = 106, "the stored extent is damaged";
    BadInfoVersion, PLM_BAD_INFO_VERSION = 107, "the version of the area_info structure is not 1";

    OverBudget, PLM_OVER_BUDGET = 128, "the swapper's budget has no room for another awake session";
    SessionBusy, PLM_SESSION_BUSY = 129, "another thread is parking or waking the session";
    SessionParked, PLM_SESSION_PARKED = 130, "the session is parked";
    MappingLimit, PLM_MAPPING_LIMIT = 131, "the system refused to open or close a region: see vm.max_map_count";
    SwapperForked, PLM_SWAPPER_FORKED = 132, "the swapper belongs to the parent of this process";
    SwapDirMissing, PLM_SWAP_DIR_MISSING = 133, "the swap directory does not exist, or is not a directory";
    SwapDirForbidden, PLM_SWAP_DIR_FORBIDDEN = 134, "the swap directory may not be written";
    SwapFileFull, PLM_SWAP_FILE_FULL = 135, "there is no room for the swap file to grow";
    SwapFileFailed, PLM_SWAP_FILE_FAILED = 136, "the swap file could not be made, read or written";
    SwapBadChecksum, PLM_SWAP_BAD_CHECKSUM = 137, "the parked session is damaged: its checksum is wrong";
    SwapperStopped, PLM_SWAPPER_STOPPED = 138, "the swapper's workers have been told to stop";
    SessionEnded, PLM_SESSION_ENDED = 139, "the session has ended";
    SwapFileClosed, PLM_SWAP_FILE_CLOSED = 140, "the program has closed the swap file's descriptor";

    TxnEnded, PLM_TXN_ENDED = 160, "the transaction has ended, or is another thread's or process's";
    LatchHeld, PLM_LATCH_HELD = 161, "the latch is held: by this thread, or in the block that is to be freed, perhaps by a dead holder";
    BadLatch, PLM_BAD_LATCH = 162, "the latch is not aligned to 8 bytes, or does not lie in a live block";
    TxnBadSave, PLM_TXN_BAD_SAVE = 163, "the bytes to save do not lie in one live block, or are a latch's";
    BlockInTxn, PLM_BLOCK_IN_TXN = 164, "the block was allocated by a transaction that is still open";
    BlockNamed, PLM_BLOCK_NAMED = 165, "the block has a name, and is freed only by removing that";
    BadName, PLM_BAD_NAME = 166, "a name has from 1 to 255 bytes, and none of them is zero";
    NameNotFound, PLM_NAME_NOT_FOUND = 167, "no block has that name";
    NameHasOtherSize, PLM_NAME_HAS_OTHER_SIZE = 168, "the block of that name was made with another size";
}
