//! `Filesystem::check`: silent on healthy images, exact on damaged ones, and no blinder than `xfs_repair -n`.

mod campaign;
mod costs;
mod damage;
mod docs;
mod each_code;
mod healthy;
mod metadir;
mod support;
