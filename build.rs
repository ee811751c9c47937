//! Link options of the shared library.

fn main() {
    // Threads that end after `dlclose` still run the destructor of their task.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
