//! Cargo needs a target; only the dependencies matter.
