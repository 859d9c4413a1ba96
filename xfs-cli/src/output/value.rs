//! What a field of a row can hold.

use xfs_core::{AgBlock, AgInode, AgNumber, FileBlock, Ino, MappingFlags, Owner};

/// A name and its value. The name is the JSON key and the table's heading.
pub type Field<'a> = (&'static str, Value<'a>);

#[derive(Clone, Debug)]
pub enum Value<'a> {
    /// Left out of JSON, and blank in a table.
    Absent,
    Null,
    Bool(bool),
    Number(u64),
    Signed(i128),
    /// Bytes: a plain number in JSON, and like `1.5 MiB` for people.
    Size(u64),
    /// Words of ours.
    Text(&'a str),
    /// Bytes from the image, which can be anything.
    Bytes(&'a [u8]),
    List(Vec<Value<'a>>),
    Object(Vec<Field<'a>>),
}

impl<'a> Value<'a> {
    pub fn paths(paths: &'a [Vec<u8>]) -> Self {
        Self::List(paths.iter().map(|path| Self::Bytes(path)).collect())
    }

    /// Leaves the field out where `From<Option>` would make it null.
    pub fn or_absent(value: Option<impl Into<Self>>) -> Self {
        value.map_or(Self::Absent, Into::into)
    }

    /// Names those of `flags` that are set.
    #[inline]
    pub fn flags<const N: usize>(flags: [(&'static str, bool); N]) -> Self {
        if flags.iter().all(|&(_, set)| !set) {
            return Self::List(Vec::new());
        }
        Self::List(flags.into_iter().filter(|&(_, set)| set).map(|(name, _)| Self::Text(name)).collect())
    }
}

macro_rules! values_from {
    ($($type:ty => |$value:ident| $conversion:expr,)*) => {
        $(impl<'a> From<$type> for Value<'a> {
            #[inline]
            fn from($value: $type) -> Self {
                $conversion
            }
        })*
    };
}

values_from! {
    bool => |flag| Self::Bool(flag),
    u32 => |number| Self::Number(number.into()),
    u64 => |number| Self::Number(number),
    &'a str => |text| Self::Text(text),
    &'a [u8] => |bytes| Self::Bytes(bytes),
    AgNumber => |ag| ag.0.into(),
    AgBlock => |block| block.0.into(),
    AgInode => |inode| inode.0.into(),
    FileBlock => |block| block.0.into(),
    Ino => |ino| ino.0.into(),
    Owner => |owner| owner.ino().map_or_else(|| owner.name().into(), Into::into),
    MappingFlags => |flags| Self::flags([("unwritten", flags.unwritten), ("attr", flags.attr), ("bmbt", flags.bmbt)]),
}

impl<T: Into<Self>> From<Option<T>> for Value<'_> {
    #[inline]
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
