//! CRC-32C of inodes and blocks by carry-less multiplication, where the processor has AVX-512.
//!
//! The `crc32` instruction takes eight bytes at a time, and each waits for the one before. An inode is
//! too short to be split into interleaved streams, so that wait is most of its cost.
//!
//! A CRC is the remainder of the message, taken as a polynomial, modulo P. A 16-byte lane that lies
//! `d` bytes before another can therefore be multiplied by `x^(8d) mod P` and added to that one, without
//! changing the remainder. This "folding" shortens the message until one lane is left:
//!
//! ```text
//!   | 256 bytes | 256 bytes | ... |    each group is folded into the next,
//!   | 64 | 64 | 64 | 64 |              the last group's vectors into its last one,
//!   | 16 | 16 | 16 | 16 |              and that vector's lanes into its last, for two `crc32` steps
//! ```

use std::arch::x86_64::*;

use fearless_simd::prelude::*;
use fearless_simd::{Level, kernel, u8x64, u64x8};

const VECTOR: usize = 64;
const GROUP: usize = 4 * VECTOR;

/// The checksum of `bytes` with the four at `field` as zero, if the processor and the layout allow.
#[inline]
pub(super) fn compute(bytes: &[u8], field: usize) -> Option<u32> {
    let ([first, rest @ ..], []) = bytes.as_chunks::<GROUP>() else { return None };
    let avx512 = Level::new().as_avx512().filter(|_| field < GROUP && field.is_multiple_of(4))?;
    Some(fold_groups(avx512, first, rest, field))
}

/// `x^exponent mod P`, with the highest power in the lowest bit.
const fn power_of_x(exponent: usize) -> u64 {
    const P: u64 = 0x82f6_3b78;
    let (mut power, mut done) = (1 << 31, 0);
    while done < exponent {
        power = (power >> 1) ^ ((power & 1) * P);
        done += 1;
    }
    power
}

/// The factors that move each of a vector's four lanes on by so many bytes. A distance of 0 drops the lane.
const fn factors(distances: [usize; 4]) -> [u64; 8] {
    let (mut factors, mut lane) = ([0; 8], 0);
    while lane < 4 {
        if distances[lane] > 0 {
            // One for each half of the lane. A product of reflected operands comes out 33 bits too high.
            factors[2 * lane] = power_of_x(8 * distances[lane] + 64 - 33);
            factors[2 * lane + 1] = power_of_x(8 * distances[lane] - 33);
        }
        lane += 1;
    }
    factors
}

kernel!(
    fn fold_groups(avx512: Avx512, first: &[u8; GROUP], rest: &[[u8; GROUP]], field: usize) -> u32 {
        let load = |group: &[u8; GROUP], index: usize| -> __m512i {
            u8x64::from_slice(avx512, &group[index * VECTOR..][..VECTOR]).into()
        };
        let fold = |vector: __m512i, factors: [u64; 8], onto: __m512i| {
            let factors: __m512i = u64x8::from_slice(avx512, &factors).into();
            let low = _mm512_clmulepi64_epi128::<0x00>(vector, factors);
            let high = _mm512_clmulepi64_epi128::<0x11>(vector, factors);
            _mm512_xor_si512(_mm512_xor_si512(low, high), onto)
        };

        let words_kept = !(1_u64 << (field / 4));
        let masked =
            |index: usize| _mm512_maskz_mov_epi32((words_kept >> (16 * index)) as u16, load(first, index));
        let initial_value = _mm512_maskz_set1_epi32(1, -1);
        let mut sums = [_mm512_xor_si512(masked(0), initial_value), masked(1), masked(2), masked(3)];
        for group in rest {
            for (index, sum) in sums.iter_mut().enumerate() {
                *sum = fold(*sum, const { factors([GROUP; 4]) }, load(group, index));
            }
        }

        let mut vector = fold(sums[2], const { factors([VECTOR; 4]) }, sums[3]);
        vector = fold(sums[1], const { factors([2 * VECTOR; 4]) }, vector);
        vector = fold(sums[0], const { factors([3 * VECTOR; 4]) }, vector);
        let lanes = fold(vector, const { factors([48, 32, 16, 0]) }, _mm512_maskz_mov_epi64(0xc0, vector));
        let halves = _mm256_xor_si256(_mm512_castsi512_si256(lanes), _mm512_extracti64x4_epi64::<1>(lanes));
        let lane = _mm_xor_si128(_mm256_castsi256_si128(halves), _mm256_extracti128_si256::<1>(halves));
        let [low, high] = [_mm_extract_epi64::<0>(lane) as u64, _mm_extract_epi64::<1>(lane) as u64];
        !(_mm_crc32_u64(_mm_crc32_u64(0, low), high) as u32)
    }
);
