//! Comparing two sorted lists.
//!
//! The two free-space trees, the two inode trees, the rmap tree and a directory's index are all compared
//! this way.

use std::cmp::Ordering;

/// The items of `expected` and `found`, both sorted by `key`, that the other list does not have.
///
/// Two that have one key and differ otherwise come as a pair.
pub(super) fn differences<'a, T: PartialEq, K: Ord>(
    expected: &'a [T],
    found: &'a [T],
    key: impl Fn(&T) -> K,
) -> impl Iterator<Item = (Option<&'a T>, Option<&'a T>)> {
    let (mut expected, mut found) = if expected == found { Default::default() } else { (expected, found) };
    let pairs = std::iter::from_fn(move || {
        let order = match (expected.first(), found.first()) {
            (Some(a), Some(b)) => key(a).cmp(&key(b)),
            (None, None) => return None,
            _ => Ordering::Equal,
        };
        let take = |list: &mut &'a [T], due: bool| if due { list.split_off_first() } else { None };
        Some((take(&mut expected, order.is_le()), take(&mut found, order.is_ge())))
    });
    pairs.filter(|(expected, found)| expected != found)
}

/// One side of a difference, for a message.
pub(super) fn or_none<T>(item: Option<T>, describe: impl FnOnce(T) -> String) -> String {
    item.map_or_else(|| "none".to_owned(), describe)
}
