//! Link options of the shared library.

fn main() {
    // Threads that end after `dlclose` still run the destructor of their task.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    // Nothing unwinds out of the library, so it need not make every process load libgcc_s.
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,--whole-archive,-lgcc_eh,--no-whole-archive");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
