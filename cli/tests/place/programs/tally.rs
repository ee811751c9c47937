#[inline(never)]
fn step<T: std::ops::Mul<Output = T> + Copy>(value: T) -> T {
    value * value
}

#[inline(never)]
fn unused(value: usize) {
    println!("unused {value}");
}

fn main() {
    let count = std::env::args().count();
    if count > 5 {
        unused(count);
    }
    println!("{} {}", step(count + 1), step(count as f64 + 0.5));
}
