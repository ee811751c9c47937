//! The fuzzer's bytes, read as choices. Past their end every choice is 0.

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    /// At most `len` bytes.
    pub fn bytes(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len.min(self.0.len())).unwrap_or_default()
    }

    fn number(&mut self, len: usize) -> u64 {
        self.bytes(len).iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    pub fn byte(&mut self) -> u8 {
        self.number(1) as u8
    }

    pub fn word(&mut self) -> u64 {
        self.number(8)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 != 0
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.number(if bound <= 256 { 1 } else { 3 }) as usize % bound.max(1)
    }

    pub fn pick<T: Copy + Default>(&mut self, items: &[T]) -> T {
        items.get(self.number(2) as usize % items.len().max(1)).copied().unwrap_or_default()
    }

    /// A size, with small ones the likeliest.
    pub fn size(&mut self) -> usize {
        match self.byte() {
            small @ ..128 => small.into(),
            scale @ ..255 => (self.number(2) as usize * 2) >> (scale % 8),
            255 => self.word() as usize,
        }
    }
}
