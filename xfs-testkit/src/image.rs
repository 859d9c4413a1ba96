//! The catalogue of `testdata/`, whose README says what is special in each image.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::cache::{packed, unpacked};
use crate::scratch::Scratch;
use crate::truth::Truth;

/// Whole images with recorded answers.
static IMAGES: [Image; 16] = [
    Image::new("rmap-4k"),
    Image::new("rmap-1k"),
    Image::new("normap"),
    Image::new("crashed"),
    Image::new("v4-512"),
    Image::new("v4-quota"),
    Image::new("realtime"),
    Image::new("sector-4k"),
    Image::new("block-64k"),
    Image::new("external-log"),
    Image::new("demo"),
    Image::new("ordinary"),
    Image::new("v1-inodes"),
    Image::new("ascii-ci").needing_new_tools(),
    Image::new("parent").needing_new_tools(),
    Image::new("metadir").needing_new_tools(),
];

static METADUMPS: [Image; 2] =
    [Image::new("huge"), Image::new("parent-v2").dump_of("parent").needing_new_tools()];

/// Images that serve a few tests and would only get in the way of a loop over all.
static SPECIAL: [Image; 3] = [
    Image::new("quota"),
    Image::new("directories").needing_new_tools(),
    Image::new("rtgroups-empty").needing_new_tools(),
];

/// Realtime groups and zones. Only xfsprogs 6.15 and later can read them.
static RT_GROUPS: [Image; 4] = [
    Image::new("rt-reflink").needing_new_tools(),
    Image::new("rt-1k").needing_new_tools(),
    Image::new("rt-crashed").needing_new_tools(),
    Image::new("zoned-internal").needing_new_tools(),
];

/// The images that have files in realtime groups. They are not among [`images`].
pub fn rt_group_images() -> impl Iterator<Item = &'static Image> + Clone {
    RT_GROUPS.iter()
}

/// The image or metadump called `name`.
pub fn image(name: &str) -> &'static Image {
    let mut all = images().chain(metadumps()).chain(&SPECIAL).chain(&RT_GROUPS);
    all.find(|image| image.name == name).unwrap_or_else(|| panic!("no test image is called {name}"))
}

/// Every whole image but `quota`, `directories`, which has 80,000 names, and `rtgroups-empty`, which has no answers.
pub fn images() -> impl Iterator<Item = &'static Image> + Clone {
    IMAGES.iter()
}

/// Every metadump. They have recorded answers too, but no file contents.
pub fn metadumps() -> impl Iterator<Item = &'static Image> + Clone {
    METADUMPS.iter()
}

/// A filesystem that the kernel wrote. Its files are unpacked on first use. It displays as its name.
pub struct Image {
    name: &'static str,
    truth_name: &'static str,
    needs_new_tools: bool,
    path: OnceLock<PathBuf>,
    rtdev: OnceLock<Option<PathBuf>>,
    logdev: OnceLock<Option<PathBuf>>,
    truth: OnceLock<Truth>,
}

impl Image {
    const fn new(name: &'static str) -> Self {
        Self {
            name,
            truth_name: name,
            needs_new_tools: false,
            path: OnceLock::new(),
            rtdev: OnceLock::new(),
            logdev: OnceLock::new(),
            truth: OnceLock::new(),
        }
    }

    const fn needing_new_tools(mut self) -> Self {
        self.needs_new_tools = true;
        self
    }

    const fn dump_of(mut self, original: &'static str) -> Self {
        self.truth_name = original;
        self
    }

    /// The name in `testdata/`, without extensions.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Whether this is a metadump, not a whole image.
    pub fn is_metadump(&self) -> bool {
        packed(&format!("{}.metadump", self.name)).exists()
    }

    /// Whether it has something that xfsprogs 6.1 cannot read, or wrongly takes for damage.
    pub fn needs_new_tools(&self) -> bool {
        self.needs_new_tools
    }

    /// The data device or the metadump. All tests share it: never write to it.
    pub fn path(&self) -> &Path {
        self.path.get_or_init(|| {
            let found = self.part("img").or_else(|| self.part("metadump"));
            found.unwrap_or_else(|| panic!("testdata/ lacks the image {self}"))
        })
    }

    /// The realtime device, if the filesystem has one.
    pub fn rtdev(&self) -> Option<&Path> {
        self.rtdev.get_or_init(|| self.part("rt")).as_deref()
    }

    /// The external log, if the filesystem has one.
    pub fn logdev(&self) -> Option<&Path> {
        self.logdev.get_or_init(|| self.part("log")).as_deref()
    }

    /// What `xfs_db` and the kernel saw in it.
    pub fn truth(&self) -> &Truth {
        self.truth.get_or_init(|| Truth::load(&packed(&format!("{}.truth.json", self.truth_name))))
    }

    /// A private, writable copy of [`path`](Self::path).
    pub fn scratch(&self) -> Scratch {
        Scratch::copy_of(self.path())
    }

    fn part(&self, extension: &str) -> Option<PathBuf> {
        unpacked(&format!("{}.{extension}", self.name))
    }
}

impl fmt::Display for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
