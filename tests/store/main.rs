//! The wholesaler, the stack and the heap, on private instances.

mod heap;
mod model;
mod stack;
mod support;
mod wholesaler;
