//! Computing a lost chunk of a stripe from the other slots.
//!
//! With `w(k)` the weight of slot `k`, a stripe has `P = Σ D(k)` and `Q = Σ w(k)·D(k)` over its data.
//! So for any `a` and `b`:
//!
//! ```text
//! a·P + b·Q + Σ (a + b·w(k))·D(k) = 0
//! ```
//!
//! Choose `a` and `b` so that the wanted slot has the factor 1, and a second lost slot the factor 0.
//! The wanted chunk is then the sum of the other terms.

use std::io;

use super::galois::{add_multiple, inverse, multiply, power};
use super::parity::Stripe;
use super::slot::Slot;

/// Fills `buffer` with what slot `wanted` should hold at `offset`. Fails with the error of one loss too many.
pub(super) fn rebuild(
    slots: &[Slot],
    stripe: &Stripe,
    wanted: usize,
    buffer: &mut [u8],
    offset: u64,
) -> io::Result<()> {
    let weight = |slot| power(stripe.exponent(slot));
    let mut term = vec![0; buffer.len()];
    let mut sum = |a: u8, b: u8| {
        buffer.fill(0);
        for (index, slot) in slots.iter().enumerate().filter(|&(index, _)| index != wanted) {
            let factor = match index {
                _ if index == stripe.p => a,
                _ if Some(index) == stripe.q => b,
                _ => a ^ multiply(b, weight(index)),
            };
            if factor != 0 {
                slot.read(&mut term, offset).map_err(|cause| (index, cause))?;
                add_multiple(buffer, factor, &term);
            }
        }
        Ok(())
    };

    let Err((lost, cause)) = sum(1, 0) else { return Ok(()) };
    if stripe.q.is_none() {
        return Err(cause);
    }
    let other = if lost == stripe.p { 0 } else { weight(lost) };
    let b = inverse(weight(wanted) ^ other);
    sum(multiply(b, other), b).map_err(|(_, last)| io::Error::new(cause.kind(), format!("{cause}; {last}")))
}
