//! The page that `map` writes, as a browser sees it.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use xfs_testkit::{Mount, Need, image, mkfs, requires, run, temp_dir, tool};

use crate::support::xfslens;

/// Points at the second strip, and leaves what is then on the page in a last element.
const PROBE: &str = r##"<script>
const all = (selector, of = (node) => node.textContent) => [...document.querySelectorAll(selector)].map(of);
const canvas = document.querySelectorAll("canvas")[1], box = canvas.getBoundingClientRect();
const hiddenAtFirst = document.getElementById("tooltip").hidden;
canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: box.left + box.width * 100 / 4096, clientY: box.top }));
const pixel = (along) => [...canvas.getContext("2d").getImageData(canvas.width * along, 5, 1, 1).data];
document.body.append("PROBE" + encodeURIComponent(JSON.stringify({
  hiddenAtFirst, tooltip: all("#tooltip:not([hidden])"), strips: all("canvas", (node) => node.ariaLabel),
  pixels: [pixel(100 / 4096), pixel(0.99)], headlines: all("dd"), exclusive: all("#by-exclusive td:first-child"),
  shared: all("#by-shared td:first-child"), freeRows: all("#free tr").length, title: document.title,
  legend: all("#legend li"), clipped: all("td", (node) => node.scrollWidth > node.clientWidth).filter(Boolean).length,
  injected: all("img, #injected").length, requests: performance.getEntriesByType("resource").length,
})) + "PROBE");
</script>"##;

fn page_of(image: &Path) -> String {
    let folder = temp_dir();
    let page = folder.path().join("map.html");
    xfslens!("map", image, "-o", page).exits(0);
    fs::read_to_string(page).unwrap()
}

fn in_browser(html: &str) -> Value {
    let folder = temp_dir();
    let page = folder.path().join("map.html");
    fs::write(&page, [html, PROBE].concat()).unwrap();
    let mut chromium = tool("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--window-size=1240,900",
    ]);
    // Chromium refuses to start its sandbox as root.
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    let dom = run(chromium
        .arg(format!("--user-data-dir={}", folder.path().display()))
        .arg("--dump-dom")
        .arg(&page));
    let mut pieces = dom.rsplit("PROBE").nth(1).unwrap().split('%');
    let mut decoded = pieces.next().unwrap().as_bytes().to_vec();
    for piece in pieces {
        decoded.push(u8::from_str_radix(&piece[..2], 16).unwrap());
        decoded.extend(piece[2..].bytes());
    }
    serde_json::from_slice(&decoded).expect("the page ran")
}

#[test]
fn the_page_draws_and_answers_the_pointer() {
    if !requires(&[Need::Long, Need::Tool("chromium")]) {
        return;
    }
    let (seen, truth) = (in_browser(&page_of(image("demo").path())), image("demo").truth());
    let fill = |ag| {
        let free: u32 = truth.trees.bno.iter().filter(|free| free.ag == ag).map(|free| free.len).sum();
        format!("AG {ag}, {:.0}% used", 100.0 - f64::from(free) / 40.96)
    };
    assert_eq!(seen["strips"], json!([0, 1, 2, 3].map(fill)));
    assert_eq!((&seen["headlines"][0], &seen["headlines"][4]), (&json!("64.0 MiB"), &json!("18.3 MiB")));
    assert_eq!(seen["exclusive"], json!(["/backups", "/vms", "/copies", "/docs"]));
    assert_eq!(seen["shared"], json!(["/backups", "/vms"]));
    let most = truth.trees.refcount.iter().flatten().map(|record| record.refcount).max().unwrap();
    assert!(seen["legend"].to_string().contains(&format!("shared 2 to {most} times")), "{}", seen["legend"]);
    assert!(seen["freeRows"].as_u64() > Some(1));

    let [shared, free]: [[u8; 4]; 2] = serde_json::from_value(seen["pixels"].clone()).unwrap();
    assert!(shared[0] > 200 && shared[2] < 100 && free[3] == 0, "{shared:?} {free:?}");
    let tooltip = seen["tooltip"][0].as_str().unwrap();
    for words in ["Blocks 1/96 to 1/103", "shared data32.0 KiB", "3 at most", "/backups/monday.img"] {
        assert!(tooltip.contains(words), "{tooltip}");
    }
    assert_eq!((&seen["hiddenAtFirst"], &seen["requests"]), (&json!(true), &json!(0)));
}

#[test]
fn names_stay_text() {
    if !requires(&[Need::Long, Need::Tool("chromium"), Need::Mount]) {
        return;
    }
    let copy = image("demo").scratch();
    let hostile =
        "/<!--<script></script><img src=x onerror=document.title=1><p id=injected>&amp;\"{{script}}";
    let mount = Mount::read_write(copy.path());
    fs::create_dir(mount.join(hostile).parent().unwrap()).unwrap();
    fs::rename(mount.join("/backups"), mount.join(hostile)).unwrap();
    drop(mount);
    let renamed = copy.sibling("<img src=y>.img");
    fs::hard_link(copy.path(), &renamed).unwrap();

    let seen = in_browser(&page_of(&renamed));
    assert_eq!((&seen["injected"], &seen["title"]), (&json!(0), &json!("<img src=y>.img - xfslens map")));
    assert_eq!((&seen["exclusive"][1], &seen["clipped"]), (&json!(hostile), &json!(0)));
    assert!(seen["tooltip"][0].as_str().unwrap().contains(hostile));
}

#[test]
fn the_page_is_small_and_names_no_address() {
    let assert_fits =
        |html: String| assert!(html.len() < 2_000_000 && !html.contains("://"), "{} bytes", html.len());
    assert_fits(page_of(image("huge").path()));
    if !requires(&[Need::Tool("mkfs.xfs"), Need::Mount]) {
        return;
    }
    // A file in nearly every cell, each with a name that takes six bytes a character in the page.
    let crowded = mkfs(16 << 24, "-d agcount=16");
    let mount = Mount::read_write(crowded.path());
    for directory in (0..16).map(|number| mount.join(number.to_string())) {
        fs::create_dir(&directory).unwrap();
        for number in 0..300 {
            let file = fs::File::create(directory.join(format!("{number}{}", "<".repeat(250)))).unwrap();
            rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, 8 * 4096).unwrap();
        }
    }
    drop(mount);
    let html = page_of(crowded.path());
    assert!(html.matches("\"inode ").count() > 3000);
    assert_fits(html);
}
