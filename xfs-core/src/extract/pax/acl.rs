//! An ACL as text, in the form of `getfacl --numeric`, for the records that GNU tar restores ACLs from.

/// `value` is as Linux has it: a version of four bytes, then a tag, permissions and an ID for each entry.
pub fn text(value: &[u8]) -> String {
    let line = |&[tag, _, permissions, _, id @ ..]: &[u8; 8]| {
        let id = u32::from_le_bytes(id);
        let who = match tag {
            0x01 => "user:".into(),
            0x02 => format!("user:{id}"),
            0x04 => "group:".into(),
            0x08 => format!("group:{id}"),
            0x10 => "mask:".into(),
            _ => "other:".into(),
        };
        let letter = |bit: u8, letter: char| if permissions & bit == 0 { '-' } else { letter };
        format!("{who}:{}{}{}\n", letter(4, 'r'), letter(2, 'w'), letter(1, 'x'))
    };
    value.get(4..).unwrap_or_default().as_chunks().0.iter().map(line).collect()
}
