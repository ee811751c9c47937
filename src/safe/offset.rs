//! PL/I's OFFSET, with a type.

use bytemuck::{Pod, Zeroable};
use core::fmt;
use core::hash::{Hash, Hasher};
use core::marker::PhantomData;

/// Names a block that begins with a `T`, wherever its area lies. It is plain data, so blocks can
/// hold offsets; an [`Area`](crate::Area) checks each one that it is given.
#[repr(transparent)]
pub struct Offset<T>(u64, PhantomData<fn() -> T>);

impl<T> Offset<T> {
    /// The offset of no block.
    pub const NULL: Offset<T> = Offset::new(0);

    /// The offset that C knows as `bytes`.
    pub const fn new(bytes: u64) -> Offset<T> {
        Offset(bytes, PhantomData)
    }

    /// The bytes from the start of the area to the block's data.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The place that many bytes further on, for a [`Transaction`](crate::Transaction). Other calls
    /// take only the start of a block.
    pub const fn field<Field>(self, bytes: usize) -> Offset<Field> {
        Offset::new(self.0.saturating_add(bytes as u64))
    }

    /// Whether this is [`Offset::NULL`].
    pub const fn is_null(self) -> bool {
        self.0 == 0
    }
}

// Deriving these would ask the same of `T`.
impl<T> Copy for Offset<T> {}

impl<T> Clone for Offset<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Default for Offset<T> {
    fn default() -> Self {
        Offset::NULL
    }
}

impl<T> Eq for Offset<T> {}

impl<T> PartialEq for Offset<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Hash for Offset<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> fmt::Debug for Offset<T> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Offset({})", self.0)
    }
}

// SAFETY: it is a `u64`, and any value is allowed.
unsafe impl<T> Zeroable for Offset<T> {}
// SAFETY: as above.
unsafe impl<T: 'static> Pod for Offset<T> {}
