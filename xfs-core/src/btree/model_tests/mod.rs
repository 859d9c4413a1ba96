//! Every query against a brute-force filter, on trees that the bulk loader makes of random records.

mod eviction;
mod queries;
mod records;
mod sandbox;
mod scans;
mod wrong_keys;
