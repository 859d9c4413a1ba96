//! Right-aligned decimal numbers, eight digits at a time and without a branch for each.
//!
//! A dump has millions of rows of numbers, whose lengths a processor cannot predict. `table` uses this for them.

const EIGHT_DIGITS: u64 = 100_000_000;
const SPACES: u64 = u64::from_le_bytes([b' '; 8]);
/// What turns a space into the digit 0.
const TO_ZEROS: u64 = u64::from_le_bytes([b'0' - b' '; 8]);

/// The widest cell that `write` fills.
pub const MAX_WIDTH: usize = 16;

/// Whether `write` can put `number` into a cell of `width`.
#[inline]
pub fn fits(number: u64, width: usize) -> bool {
    const LIMITS: [u64; MAX_WIDTH + 1] = {
        let (mut limits, mut width) = ([0; MAX_WIDTH + 1], 1);
        while width <= MAX_WIDTH {
            limits[width] = 10_u64.pow(width as u32);
            width += 1;
        }
        limits
    };
    LIMITS.get(width).is_some_and(|&limit| number < limit)
}

/// Writes a `number` that fits into the first `width` bytes of `cell`. Up to 7 bytes after those become spaces.
#[inline]
pub fn write(cell: &mut [u8], width: usize, number: u64) {
    let mut put = |at: usize, width: usize, text: u64| {
        let last_bytes = (text ^ SPACES) >> (8 * (8 - width));
        cell[at..at + 8].copy_from_slice(&(last_bytes ^ SPACES).to_le_bytes());
    };
    if width <= 8 {
        put(0, width, padded(number));
    } else if number < EIGHT_DIGITS {
        put(0, width - 8, SPACES);
        put(width - 8, 8, padded(number));
    } else {
        put(0, width - 8, padded(number / EIGHT_DIGITS));
        put(width - 8, 8, digits(number % EIGHT_DIGITS) | SPACES | TO_ZEROS);
    }
}

/// Eight characters, with spaces for leading zeros.
#[inline]
fn padded(number: u64) -> u64 {
    let digits = digits(number);
    let leading_zero_bits = (digits | 1 << 56).trailing_zeros() & !7;
    digits | SPACES | TO_ZEROS << leading_zero_bits
}

/// A digit in each byte, the first in the lowest. Two loads are quicker than the multiplications that they spare.
#[inline]
fn digits(number: u64) -> u64 {
    static FOUR_DIGITS: [u32; 10_000] = {
        let (mut table, mut n) = ([0; 10_000], 0);
        while n < 10_000 {
            table[n as usize] = (n / 1000) | ((n / 100 % 10) << 8) | ((n / 10 % 10) << 16) | ((n % 10) << 24);
            n += 1;
        }
        table
    };
    let four = |group: u32| u64::from(FOUR_DIGITS[group as usize]);
    four(number as u32 / 10_000) | (four(number as u32 % 10_000) << 32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_formatter() {
        let mut rng = xfs_testkit::rng("digits");
        let every_group = (0..10_000).map(|group| group * 10_001);
        let edges = (0..=17).flat_map(|power| [10_u64.pow(power) - 1, 10_u64.pow(power)]);
        let random: Vec<u64> = (0..5000).map(|_| rng.u64(..) >> rng.u32(..64)).collect();
        for number in every_group.chain(edges).chain(random) {
            for width in 0..=MAX_WIDTH + 1 {
                assert_eq!(fits(number, width), (number.to_string().len()..=MAX_WIDTH).contains(&width));
                if fits(number, width) {
                    let mut cell = [b' '; 32];
                    cell[..width].fill(b'x');
                    write(&mut cell, width, number);
                    assert_eq!(str::from_utf8(&cell).unwrap(), format!("{:32}", format!("{number:width$}")));
                }
            }
        }
    }
}
