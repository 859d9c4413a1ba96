//! Sectors as people paste them: a range, a number with commas, or lines of `dmesg` or `smartctl`.

use super::range::{self, Span};

/// What SMART's 28-bit error log shows for every sector that it cannot count to.
const LBA_OVERFLOW: u64 = 0x0fff_ffff;

/// The sectors that one argument names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sectors(pub Vec<Reported>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reported {
    pub span: Span,
    pub notation: Notation,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notation {
    /// In the disk's logical sectors.
    Plain,
    /// The same with commas, which may have been meant as a list.
    Grouped,
    /// The block layer's message, which counts in 512 bytes from the start of this device.
    Kernel { device: String },
}

/// The errors are for clap to print.
pub fn sectors(text: &str) -> Result<Sectors, String> {
    let text = text.trim();
    if !text.contains(char::is_whitespace) && !text.contains('=') {
        return typed(text).map(|sectors| Sectors(vec![sectors]));
    }
    let found: Vec<Reported> = text.lines().filter_map(pasted).collect::<Result<_, _>>()?;
    if found.is_empty() { Err(hint(text).into()) } else { Ok(Sectors(found)) }
}

/// Whether `text` has a line of `dmesg` or `smartctl` that names a sector.
pub fn has_report(text: &str) -> bool {
    text.lines().any(|line| pasted(line).is_some())
}

fn typed(text: &str) -> Result<Reported, String> {
    if !text.contains(',') {
        return Ok(Reported { span: range::span(text)?, notation: Notation::Plain });
    }
    let is_grouped = |number: &str| {
        let (first, rest) = number.split_once(',').unwrap_or(("0", "000"));
        (1..=3).contains(&first.len()) && rest.split(',').all(|group| group.len() == 3)
    };
    if !text.split(['+', '-']).all(is_grouped) {
        return Err("commas may only group thousands: repeat --sector for several sectors".into());
    }
    Ok(Reported { span: range::span(&text.replace(',', ""))?, notation: Notation::Grouped })
}

/// The sector in a line of a log, if it names one.
fn pasted(line: &str) -> Option<Result<Reported, String>> {
    let words: Vec<&str> = line.split([' ', '\t', '=', ':']).filter(|word| !word.is_empty()).collect();
    let after = |label: &str| Some(words[words.iter().position(|word| *word == label)? + 1..].iter());
    let number = |word: &&str| range::number(&word.trim_end_matches('.').replace(',', "")).ok();
    let one = |start: u64, notation| Ok(Reported { span: range::span(&start.to_string())?, notation });

    // I/O error, dev sdb, sector 33000 op 0x0:(READ)
    if let Some((mut device, mut sector)) = after("dev").zip(after("sector")) {
        let device = device.next()?.trim_end_matches(',').to_owned();
        return Some(one(number(sector.next()?)?, Notation::Kernel { device }));
    }
    // Error: UNC at LBA = 0x000080e8 = 33000
    if let Some(mut rest) = ["LBA", "LBA_of_first_error", "lba"].into_iter().find_map(after) {
        return Some(match number(rest.next()?)? {
            LBA_OVERFLOW => Err("this log cannot count past 28 bits: `smartctl -x` has the true LBA".into()),
            start => one(start, Notation::Plain),
        });
    }
    // # 1  Extended offline  Completed: read failure  90%  12345  33000
    // A SCSI disk's line has no percentage, and ends with sense codes in brackets.
    let is_self_test = line.trim_start().starts_with('#') && line.to_lowercase().contains("fail");
    let last = line.split('[').next()?.split_whitespace().last().filter(|_| is_self_test)?;
    Some(one(number(&last)?, Notation::Plain))
}

fn hint(text: &str) -> &'static str {
    if text.contains("logical block") {
        "that line counts pages of one partition: paste the one before it, with `dev sdX, sector N`"
    } else if text.contains("daddr") {
        "that line counts from the start of the filesystem: paste the one before it, with `dev sdX, sector N`"
    } else {
        "expected a range, a line of dmesg with `dev sdX, sector N`, or a line of smartctl with an LBA"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn starts(text: &str) -> Vec<u64> {
        sectors(text).unwrap().0.iter().map(|reported| reported.span.start).collect()
    }

    #[test]
    fn reads_what_the_kernel_and_smartctl_print() {
        for line in [
            " 33,000\n",
            "33,000+8",
            "[ 81.2] I/O error, dev sdb, sector 33000 op 0x0:(READ) flags 0x0 phys_seg 1 prio class 2",
            "Mar  3 10:11:12 nas kernel: blk_update_request: critical medium error, dev sdb, sector 33000",
            "nvme0n1: Read(0x2) @ LBA 33000, 8 blocks, Unrecovered Read Error (sct 0x2 / sc 0x81)",
            "  40 51 00 e8 80 00 e0  Error: UNC 8 sectors at LBA = 0x000080e8 = 33000",
            "LBA_of_first_error 33,000",
            "LBA=33000",
            "# 1  Extended offline    Completed: read failure       90%     12345         33000",
            "# 1  Background long   Failed in segment -->       7   1234         33000 [0x3 0x11 0x0]",
        ] {
            assert_eq!(starts(line), [33000], "{line}");
        }
        let table = "Num  Test_Description  Status  Remaining  LifeTime(hours)  LBA_of_first_error\r\n\
                     # 1  Short offline  Completed: read failure  90%  12  7\r\n\
                     # 2  Short offline  Completed without error  00%  11  -\r\n\
                     #10  Short offline  Completed: read failure  90%  10  9\r\n";
        assert_eq!(starts(table), [7, 9]);
    }

    #[test]
    fn gives_a_hint_for_the_rest() {
        for (line, hint) in [
            ("33000,33008", "repeat --sector"),
            ("Buffer I/O error on dev sdb1, logical block 4125, async page read", "pages of one partition"),
            ("XFS (sdb1): metadata I/O error in \"xfs_da_read_buf\" at daddr 0x80 len 8", "the filesystem"),
            ("Error: UNC at LBA = 0x0fffffff = 268435455", "smartctl -x"),
            ("# 1  Short offline  Completed: electrical failure  90%  12  -", "expected a range"),
            ("33 000", "expected a range"),
        ] {
            assert!(sectors(line).unwrap_err().contains(hint), "{line}");
        }
    }
}
