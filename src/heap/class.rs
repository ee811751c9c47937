//! Bozman's 2/32 subpool sizes: steps of 2 doublewords to 1 KiB, and of 32 to 4 KiB.

const NARROW_STEP: usize = 16;
const WIDE_STEP: usize = 256;
/// The largest size with narrow steps. Up to here, blocks come from slabs and calls are inline.
pub const MOST_NARROW: usize = 1024;
/// The largest size that has a subpool.
pub const MOST_POOLED: usize = 4096;
pub const NARROW_CLASSES: usize = MOST_NARROW / NARROW_STEP;
/// Classes count from 1, so that a narrow class is its size over 16.
pub const CLASSES: usize = NARROW_CLASSES + (MOST_POOLED - MOST_NARROW) / WIDE_STEP;

/// The class that serves a request.
#[inline]
pub fn serving(bytes: usize) -> Option<usize> {
    match bytes {
        0..=MOST_NARROW => Some(bytes.div_ceil(NARROW_STEP).max(1)),
        _ if bytes <= MOST_POOLED => {
            Some(NARROW_CLASSES + (bytes - MOST_NARROW).div_ceil(WIDE_STEP))
        }
        _ => None,
    }
}

/// The class in which a block of `capacity` bytes, 16 or more, can serve.
#[inline]
pub fn holding(capacity: usize) -> Option<usize> {
    let class = match capacity.checked_sub(MOST_NARROW) {
        None => capacity / NARROW_STEP,
        Some(wide) => NARROW_CLASSES + wide / WIDE_STEP,
    };
    (class <= CLASSES).then_some(class)
}

#[inline]
pub fn size(class: usize) -> usize {
    match class.checked_sub(NARROW_CLASSES) {
        None => class * NARROW_STEP,
        Some(wide) => MOST_NARROW + wide * WIDE_STEP,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_gets_the_least_class_that_holds_it() {
        for bytes in 1..=MOST_POOLED {
            let class = serving(bytes).unwrap();
            assert!(size(class - 1) < bytes && bytes <= size(class));
            assert_eq!(holding(size(class)), Some(class));
        }
        assert_eq!(
            [0, 1024, 1025, 4096].map(|it| size(serving(it).unwrap())),
            [16, 1024, 1280, 4096]
        );
        assert_eq!((serving(4097), holding(4352), holding(1279)), (None, None, Some(64)));
    }
}
