//! A latch, as its users declare one. The C header is generated from this too.

use crate::area::layout::latch::LATCH_BYTES;

/// A lock that repairs what it guards. It lies in a live block, and all zero bytes is a free one.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Latch {
    /// Only the library reads these.
    private_: [u64; 32],
}

const _: () = assert!(size_of::<Latch>() == LATCH_BYTES);

// SAFETY: it is only words, and the library checks them.
unsafe impl bytemuck::Zeroable for Latch {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Latch {}
