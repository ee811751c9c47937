//! The library's release.

const fn number(digits: &str) -> u32 {
    match u32::from_str_radix(digits, 10) {
        Ok(number @ ..100) => number,
        _ => panic!("each part of the version is below 100"),
    }
}

/// The `PLM_VERSION` of the library that is running, which may be later than the header's.
#[unsafe(no_mangle)]
pub extern "C" fn plm_version() -> u32 {
    const {
        number(env!("CARGO_PKG_VERSION_MAJOR")) * 10_000
            + number(env!("CARGO_PKG_VERSION_MINOR")) * 100
            + number(env!("CARGO_PKG_VERSION_PATCH"))
    }
}
