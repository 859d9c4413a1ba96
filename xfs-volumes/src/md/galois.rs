//! Arithmetic in GF(2^8) with the polynomial 0x11d and the generator 2, as RAID 6 uses it. Addition is XOR.

/// The powers of the generator.
const POWERS: [u8; 255] = {
    let mut powers = [1; 255];
    let mut exponent = 1;
    while exponent < 255 {
        let last = powers[exponent - 1];
        powers[exponent] = last << 1 ^ if last & 0x80 != 0 { 0x1d } else { 0 };
        exponent += 1;
    }
    powers
};

/// The inverse of [`POWERS`]. Zero has no logarithm.
const LOGARITHMS: [u8; 256] = {
    let mut logarithms = [0; 256];
    let mut exponent = 0;
    while exponent < 255 {
        logarithms[POWERS[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    logarithms
};

fn logarithm(value: u8) -> usize {
    LOGARITHMS[usize::from(value)].into()
}

pub(super) fn power(exponent: usize) -> u8 {
    POWERS[exponent % 255]
}

pub(super) fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { power(logarithm(a) + logarithm(b)) }
}

/// Of a value other than zero.
pub(super) fn inverse(value: u8) -> u8 {
    power(255 - logarithm(value))
}

/// Adds `factor` times each byte of `term` to that of `sum`.
pub(super) fn add_multiple(sum: &mut [u8], factor: u8, term: &[u8]) {
    if factor == 1 {
        sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
    } else {
        let products: [u8; 256] = std::array::from_fn(|value| multiply(factor, value as u8));
        sum.iter_mut().zip(term).for_each(|(sum, &term)| *sum ^= products[usize::from(term)]);
    }
}
