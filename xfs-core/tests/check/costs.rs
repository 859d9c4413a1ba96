//! What a check costs: the reads that it keeps in flight, the passes that it makes, and its memory.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs::File;
use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock, Mutex};

use xfs_core::{Device, Filesystem, Monitor, OpenOptions, Progress, Verdict};
use xfs_testkit::{Need, Scratch, image, images, mkfs, requires, xfs_db_write};

use crate::support::options_for;

const PAGE: u64 = 4096;
const PAGES_PER_REQUEST: usize = 64;

/// A disk behind a page cache, on which every request takes one round trip and any number can overlap.
///
/// Time is counted in round trips and passes only while a read waits, so the counts are the same on any machine.
struct CloudVolume {
    file: File,
    traffic: Mutex<Traffic>,
}

#[derive(Default)]
struct Traffic {
    now: usize,
    /// When each page that has been asked for arrives.
    arrivals: HashMap<u64, usize>,
    /// The requests that were in flight during each round trip.
    in_flight: Vec<usize>,
}

impl Traffic {
    /// Asks for the pages that are missing, and tells when all will be there.
    fn request(&mut self, offset: u64, len: u64) -> usize {
        let pages = offset / PAGE..(offset + len).div_ceil(PAGE);
        let missing: Vec<u64> = pages.clone().filter(|page| !self.arrivals.contains_key(page)).collect();
        for request in missing.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(PAGES_PER_REQUEST)) {
            self.in_flight.resize(self.now + 1, 0);
            self.in_flight[self.now] += 1;
            self.arrivals.extend(request.iter().map(|&page| (page, self.now + 1)));
        }
        pages.map(|page| self.arrivals[&page]).max().unwrap_or(0)
    }
}

impl Device for CloudVolume {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> std::io::Result<()> {
        let mut traffic = self.traffic.lock().unwrap();
        traffic.now = traffic.request(offset, buffer.len() as u64).max(traffic.now);
        self.file.read_exact_at(buffer, offset)
    }

    fn size(&self) -> std::io::Result<u64> {
        self.file.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.traffic.lock().unwrap().request(offset, len);
    }
}

const FILES: usize = 24_000;

/// Files of one block each, in many small directories and one large one.
static POPULATED: LazyLock<Scratch> = LazyLock::new(|| {
    let (contents, prototype) = (Scratch::blank(1), Scratch::blank(0));
    let mut text = "/dev/null\n0 0\nd--755 0 0\n".to_owned();
    for (dir, files) in [FILES / 3].into_iter().chain([40; FILES * 2 / 3 / 40]).enumerate() {
        writeln!(text, "dir-{dir} d--755 0 0").unwrap();
        for file in 0..files {
            writeln!(text, "a-file-with-a-long-name-{file} ---644 0 0 {}", contents.path().display())
                .unwrap();
        }
        text += "$\n";
    }
    prototype.write(0, (text + "$\n").as_bytes());
    mkfs(1 << 30, &format!("-m rmapbt=1 -d agcount=2 -p {}", prototype.path().display()))
});

fn stages_of(fs: &Filesystem) -> Vec<&'static str> {
    let mut stages = Vec::new();
    let watch = |progress: Progress| {
        stages.push(progress.stage);
        ControlFlow::Continue(())
    };
    drop(fs.check(&mut Monitor::new(watch)).unwrap());
    stages
}

#[test]
fn one_thread_keeps_many_reads_in_flight() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    let volume =
        Arc::new(CloudVolume { file: File::open(POPULATED.path()).unwrap(), traffic: Mutex::default() });
    let fs = OpenOptions::new().threads(1).open_device(Arc::clone(&volume)).unwrap();
    // The search for the log's head is a bisection, and is the same at any size.
    fs.log_state();
    *volume.traffic.lock().unwrap() = Traffic::default();
    assert_eq!(fs.check(&mut Monitor::none()).unwrap().verdict(), Verdict::Clean);

    let in_flight = &volume.traffic.lock().unwrap().in_flight;
    let requests: usize = in_flight.iter().sum();
    println!("{requests} requests in {} round trips: {in_flight:?}", in_flight.len());
    // The headers and roots of each AG are read one by one. Nothing else may be.
    let in_crowds: usize = in_flight.iter().filter(|&&count| count >= 32).sum();
    assert!(in_crowds * 10 >= requests * 9, "{in_flight:?}");
    assert!(in_flight.len() <= 40, "{in_flight:?}");
}

#[test]
fn memory_is_a_few_bytes_for_each_file() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    // The rest is buffers, and the entries of the largest directory.
    const FIXED_BYTES: u64 = 768 << 10;
    let fs = OpenOptions::new().threads(1).open(POPULATED.path()).unwrap();
    fs.log_state();
    let peak = allocation_counter::measure(|| drop(fs.check(&mut Monitor::none()).unwrap())).bytes_max;
    assert!(peak <= FIXED_BYTES + 8 * FILES as u64, "{peak} bytes");
}

#[test]
fn only_damage_takes_a_second_pass_over_the_inodes() {
    const SECOND_PASS: &str = "reading extent trees again";
    for image in images().filter(|image| image.truth().info.log == "clean") {
        let fs = options_for(image).open(image.path()).unwrap();
        assert!(!stages_of(&fs).contains(&SECOND_PASS), "{image}");
    }
    if requires(&[Need::Tool("xfs_db")]) {
        let copy = Scratch::copy_of(image("demo").path());
        xfs_db_write(&copy, &["agf 1", "addr refcntroot", "write -d recs[1].refcount 2"]);
        assert!(stages_of(&Filesystem::open(copy.path()).unwrap()).contains(&SECOND_PASS));
    }
}
