//! A small client of the crate.

#[global_allocator]
static HEAP: plimem::GlobalHeap = plimem::GlobalHeap;

fn main() -> Result<(), plimem::Error> {
    let mut memory = vec![0; 256];
    let area = plimem::Area::new(&mut memory)?;
    assert_eq!(area.read(area.alloc(&1971u32)?)?, 1971);
    assert!(plimem::stats().bytes_in_use >= 4096);
    Ok(())
}
