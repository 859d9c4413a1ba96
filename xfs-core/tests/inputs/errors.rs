//! Errors among those of the standard library.

use std::error::Error as _;
use std::io;

use xfs_core::{Error, ErrorKind, Filesystem, Hint, IfExists, OpenOptions};
use xfs_testkit::{Scratch, image};

#[test]
fn the_source_is_the_systems_error() {
    let error = Filesystem::open("/no/such/image").unwrap_err();
    let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
    assert_eq!(source.kind(), io::ErrorKind::NotFound);
    assert!(OpenOptions::new().open_bytes(vec![0; 4096]).unwrap_err().source().is_none());
}

#[test]
fn an_io_error_has_the_nearest_kind_and_gives_ours_back() {
    let (fs, taken) = (Filesystem::open(image("demo").path()).unwrap(), Scratch::blank(1));
    let exists = fs.create_output(&taken, IfExists::Fail).err().unwrap();
    assert_eq!(exists.hint(), Some(&Hint::Replace));
    for (error, ours, theirs) in [
        (fs.resolve("/nothing").err().unwrap(), ErrorKind::NotFound, io::ErrorKind::NotFound),
        (
            OpenOptions::new().open_bytes(vec![0; 4096]).unwrap_err(),
            ErrorKind::NotXfs,
            io::ErrorKind::InvalidData,
        ),
        (exists, ErrorKind::Exists, io::ErrorKind::AlreadyExists),
    ] {
        let (message, converted) = (error.to_string(), io::Error::from(error));
        assert_eq!((converted.kind(), converted.to_string()), (theirs, message));
        assert_eq!(converted.downcast::<Error>().unwrap().kind(), ours);
    }
}
